"""The rules of a slot with whole tasks, against a literal model and a published simulator."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from literal_tasks import LiteralTasks

import omora_gym
from omora_gym import SCENARIOS, Scenario, decode_observation, encode_action
from omora_gym.compiler import COMPILING
from omora_gym.slot.simulator import Simulator

SLOTS = 30
CLOUD = {"cpu_hz": 1e10, "delay_slots": 2}


@st.composite
def task_scenarios(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    def one_or_each(values, count):
        return draw(values | st.tuples(*[values] * count))

    devices, servers = draw(st.integers(1, 6)), one_of(2, 4, 1)  # 3 would compile kernels again
    cloud = {"cpu_hz": one_of(2e9, 2e10), "delay_slots": draw(st.integers(0, 3))}
    finite = {"kind": "shared_cpu", "cpu_hz": one_or_each(st.floats(1e9, 2e10), servers)}
    slot_s, gap_slots = one_of(0.125, 0.25), one_of(0, 0.5, 1.5)
    return Scenario(
        num_devices=devices,
        num_servers=servers,
        server_capacity=one_of(None, None, -(-devices // servers)),
        area_m=draw(st.floats(5, 30)),
        mobility={"speed_m_per_s": 20},
        slot_s=slot_s,
        work={
            "kind": "tasks",
            "holding_cost": one_of(1, 0.3),
            "cost_per_drop": one_of(10, 2),
            "power_weight": one_of(1, 0, 2.5),
            "forward_slots": draw(st.integers(0, 4)),
            "cloud": one_of(cloud, None),
            "cycles_per_bit": one_of(None, [100, 300, 900]),
        },
        deadline_slots=one_or_each(st.sampled_from([12, 6, 2, 1]), devices),
        arrivals={"kind": "bernoulli", "probability": one_of(0.7, 0.3, 1), "low_bits": 1e5},
        load_factor=one_or_each(st.floats(0.1, 1.5), devices),
        association=one_of(
            "task", "best_score", {"kind": "strongest", "hysteresis_db": one_of(0, 3)}
        ),
        radio=one_of("fixed", "shared_band", "own_band", "interference", "cellular"),
        bandwidth_hz=5e6,
        handover_s=slot_s * gap_slots,
        servers=one_of(finite, finite, "unlimited"),
        cycles_per_bit=one_or_each(st.floats(100, 600), devices),
        max_cpu_hz=one_or_each(st.sampled_from([2.5e9, 8e9]), devices),
        max_tx_power_w=one_or_each(st.sampled_from([1, 0.05, 0]), devices),
        min_rate_bps=one_of(0, 2e6),
        circuit_power_w=one_of(0, 0.05),
        episode_slots=SLOTS,
    )


def random_action(scenario, rng):
    """A continuous action, and what it asks for in plain lists. Some radios are off."""
    devices, servers = scenario.num_devices, scenario.num_servers
    rows = rng.uniform(-1, 1, (devices, 2 + servers + scenario.num_destinations)).astype("f4")
    rows[rng.random(devices) < 0.1, 1] = -1
    shares = (rows[:, :2].astype(float) + 1) / 2
    return rows.ravel(), {
        "destination": rows[:, 2 + servers :].argmax(axis=1).tolist(),
        "cpu_hz": (shares[:, 0] * scenario.max_cpu_hz).tolist(),
        "tx_power_w": (shares[:, 1] ** 3 * scenario.max_tx_power_w).tolist(),
        "wanted": rows[:, 2 : 2 + servers].argmax(axis=1).tolist(),
    }


def ended_tasks(slot, env, device):
    entries = zip(*(values[env, device].tolist() for values in slot.tasks.ended), strict=True)
    return sorted(entry for entry in entries if entry[0] >= 0)


@settings(max_examples=60, phases=[Phase.generate])  # shrinking a failure takes minutes
@given(task_scenarios(), st.integers(0, 1000))
def test_every_slot_agrees_with_the_literal_model(scenario, seed):
    simulator, literal = Simulator(scenario), LiteralTasks(scenario, seed)
    rng, observation = np.random.default_rng(seed), simulator.reset([seed])
    literal.server = simulator.slot.server[0].tolist()
    for _ in range(SLOTS):
        state = decode_observation(observation[0], scenario)
        for u, expected in enumerate(literal.observe()):
            for name, value in expected.items():
                seen = getattr(state.tasks, name)[u]
                assert seen == pytest.approx(value, rel=1e-5, abs=0.01), name
        action, asked = random_action(scenario, rng)
        if drawn := scenario.work.cycles_per_bit:
            seen = state.tasks.task_cycles / np.maximum(state.arrival_bits, 1)
            asked["cycles_per_bit"] = [min(drawn, key=lambda c: abs(c - each)) for each in seen]
        slot = simulator.step(action[None])
        observation = slot.observation
        if scenario.server_capacity is not None:
            asked["server"] = slot.server[0].tolist()
        for u, expected in enumerate(literal.step(**asked)):
            assert slot.server[0, u] == expected["server"]
            for name in ("finished", "dropped", "held"):
                assert getattr(slot.tasks, name)[0, u] == expected[name], name
            assert slot.cost[0, u] == pytest.approx(expected["cost"])
            assert slot.power_w[0, u] == pytest.approx(expected["power_w"])
            assert ended_tasks(slot, 0, u) == [pytest.approx(each) for each in expected["ended"]]


@settings(max_examples=25, phases=[Phase.generate])
@given(task_scenarios(), st.integers(0, 1000))
def test_every_task_and_bit_is_finished_dropped_or_held_exactly_once(scenario, seed):
    simulator, rng = Simulator(scenario), np.random.default_rng(seed)
    simulator.reset([seed])
    held = [set() for _ in range(scenario.num_devices)]
    for t in range(SLOTS):
        slot = simulator.step(random_action(scenario, rng)[0][None])
        for u, own in enumerate(held):
            assert (slot.arrived_bits[0, u] > 0) == (slot.tasks.destination[0, u] >= 0)
            if slot.arrived_bits[0, u]:
                own.add(t)
            ended = ended_tasks(slot, 0, u)
            for arrival_slot, *_ in ended:
                own.remove(arrival_slot)
            assert slot.tasks.finished[0, u] + slot.tasks.dropped[0, u] == len(ended)
            assert slot.tasks.held[0, u] == len(own)
            assert all(t - each + 1 < scenario.device_deadline_slots[u] for each in own)
        left_bits = slot.backlog_before_bits + slot.arrived_bits - slot.backlog_bits
        local_bits = left_bits - slot.computed_bits - slot.dropped_bits
        most_bits = (slot.rate_bps - slot.uplink_bps * ~slot.radio_idle) * scenario.slot_s
        assert ((local_bits > -1e-3) & (local_bits < most_bits + 0.1)).all()


class PublishedSizes(omora_gym.Arrivals):
    """The tasks that Tang and Wong's simulator was given. The last 10 slots have none."""

    mean_bits: float = 1.05e6

    def draw(self, stream, slots):
        rng, bits = np.random.default_rng(stream.seed), np.zeros((1000, 50))
        bits[:110] = 1e6 * rng.uniform(2, 5, (110, 50)) * (rng.uniform(0, 1, (110, 50)) < 0.3)
        bits[100:] = 0
        return bits[stream.first_slot :][:slots]


def play_published(destinations):
    """The ended tasks, the dropped, and the mean delay of the finished, on seeds 0 to 19."""
    envs = gym.make_vec("OMORA-Tasks-v0", 20, arrivals=PublishedSizes(), episode_slots=110)
    envs.reset(seed=0)
    actions = np.stack([np.broadcast_to(destinations(seed), (110, 50)) for seed in range(20)], 1)
    infos = [envs.step(action)[4] for action in actions]
    delays = np.array([info["ended_delay_slots"] for info in infos])
    dropped = np.array([info["ended_dropped"] for info in infos])
    return np.count_nonzero(delays), dropped.sum(), delays[(delays > 0) & ~dropped].mean()


def test_local_tasks_give_the_published_simulators_figures_exactly():
    assert play_published(lambda seed: 0) == (29_963, 15_471, pytest.approx(7.351, abs=5e-4))


@pytest.mark.parametrize(
    ("destinations", "dropped", "delay_slots"),
    [
        (lambda seed: np.random.default_rng(1000 + seed).integers(0, 6, (110, 50)), 2994, 5.851),
        (lambda seed: 1 + np.arange(50) % 5, 6049, 6.427),
    ],
    ids=["random", "home server"],
)
def test_offloaded_tasks_give_the_published_figures_within_3_percent(
    destinations, dropped, delay_slots
):
    figures = play_published(destinations)
    assert figures == pytest.approx((29_963, dropped, delay_slots), rel=0.03)


def test_the_ended_tasks_costs_add_up_to_the_service_cost():
    scenario = SCENARIOS["city"].replace(arrivals=PublishedSizes(), num_devices=50)
    env = omora_gym.OmoraEnv(scenario)
    env.reset(seed=1)
    env.action_space.seed(1)
    infos = [env.step(env.action_space.sample())[4] for _ in range(110)]
    assert not infos[-1]["held_tasks"].any()
    paid = sum(info["service_cost"] for info in infos)
    assert sum(info["ended_cost"].sum() for info in infos) == pytest.approx(paid, rel=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {"num_devices": 7},
        {
            "num_devices": 7,
            "server_capacity": 2,
            "min_rate_bps": 5e6,
            "circuit_power_w": 0.1,
            "migration_cost": 2,
            "csi_delay_slots": 2,
            "work": {"power_weight": 2, "forward_slots": 1, "cloud": CLOUD},
        },
    ],
)
def test_the_fused_call_equals_the_steps_to_the_bit(changes):
    scenario = SCENARIOS["tasks"].replace(**changes)
    fused, stepped = Simulator(scenario, 3), Simulator(scenario, 3)
    assert fused.fused == COMPILING
    stepped.fused, rng = False, np.random.default_rng(0)
    assert np.array_equal(fused.reset(range(3)), stepped.reset(range(3)))
    for _ in range(SLOTS):
        actions = np.stack([random_action(scenario, rng)[0] for _ in range(3)])
        ours, theirs = fused.step(actions), stepped.step(actions)
        assert np.array_equal(ours.observation, theirs.observation)
        assert np.array_equal(ours.records, theirs.records)
        np.testing.assert_equal(ours.batch_info(), theirs.batch_info())


def test_a_radio_beside_an_idle_cpu_is_raised_to_the_minimum_rate():
    near = {"kind": "static", "positions_m": [(5, 0)]}
    links = {"server_positions_m": [(0, 0), (20, 0)], "mobility": near, "fading": "none"}
    scenario = Scenario(num_devices=1, work="tasks", deadline_slots=5, **links)
    simulator = Simulator(scenario)
    simulator.reset([0])
    slot = simulator.step(encode_action([0], [0], [0], scenario, destination=[1])[None])
    assert slot.uplink_bps == pytest.approx(scenario.min_rate_bps) and scenario.min_rate_bps > 0
    assert not slot.outage.any() and not slot.cpu_hz.any()
