"""Users' parts: in every interface, checked, and with streams of their own."""

import copy
import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pytest import approx

import omora_agents
import omora_gym
from omora_gym import InputError, OmoraEnv, OmoraVectorEnv, Scenario, decode_observation
from omora_gym.slot.radio import OwnBand
from omora_gym.slot.simulator import Simulator

EXAMPLES = Path(__file__).parents[2] / "examples"
ACTIONS = np.random.default_rng(0).uniform(-1.02, 1, (300, 3, 50)).astype(np.float32)


@pytest.fixture
def battery():
    return omora_gym.load_scenario(EXAMPLES / "battery.toml")


def steps(env, seed, count, column=0):
    env.reset(seed=seed)
    return [env.step(action[column]) for action in ACTIONS[:count]]


def test_the_fused_call_equals_the_steps_and_a_checked_part_to_the_bit():
    class Same(OwnBand):
        pass

    scenario = Scenario(min_rate_bps=1.5e6, circuit_power_w=0.1, slot_s=0.7, load_factor=3)
    fused, stepped = Simulator(scenario, 30), Simulator(scenario, 30)
    checked = Simulator(scenario.replace(radio=Same()), 30)
    assert fused.fused and not checked.fused
    stepped.fused = False
    for simulator in (fused, stepped, checked):
        simulator.reset(range(30))
    for action in ACTIONS[:260]:
        ours, *others = (each.step(np.tile(action, (10, 1))) for each in (fused, stepped, checked))
        for other in others:
            for name in ("records", "totals", "observation"):
                assert (getattr(ours, name) == getattr(other, name)).all(), name


def test_a_battery_never_spends_more_than_it_has_and_shows_its_charge(battery):
    scenario = battery.replace(slot_s=0.5)
    charge_j, harvests_j = np.full(10, 0.5), []
    for observation, *_, info in steps(OmoraEnv(scenario), 0, 300):
        spent_j = (1e-28 * info["cpu_hz"] ** 3 + info["tx_power_w"]) * 0.5
        assert (spent_j <= charge_j * (1 + 1e-9)).all()
        assert info["power_w"] == approx(spent_j.sum() / 0.5)
        assert (info["outage"] == (info["rate_bps"] < 5e5 * (1 - 1e-9))).all()
        harvests_j.append(info["charge_j"] - (charge_j - spent_j))
        charge_j = info["charge_j"]
        assert decode_observation(observation, scenario).parts["charge"] == approx(
            charge_j, abs=1e-6
        )
    assert np.mean(harvests_j) == approx(0.05, rel=0.05)
    assert len(np.unique(np.round(harvests_j, 9))) > 2900


def test_a_battery_gives_the_same_episodes_in_every_interface_and_in_copies(battery):
    scenario = battery.replace(episode_slots=4)
    single = OmoraEnv(scenario)
    played = steps(single, 8, 4, column=1)
    single.reset()
    played += [single.step(ACTIONS[4, 1])]
    batch = OmoraVectorEnv(3, scenario, autoreset_mode="SameStep")
    batch.reset(seed=7)
    for slot, (observation, reward, *_, info) in enumerate(played):
        batch = pickle.loads(pickle.dumps(batch)) if slot % 2 else copy.deepcopy(batch)
        observations, rewards, *_, infos = batch.step(ACTIONS[slot])
        last = slot == 3
        assert_array_equal((infos["final_obs"] if last else observations)[1], observation)
        assert_array_equal(infos.get("final_info", infos)["charge_j"][1], info["charge_j"])
        assert rewards[1] == reward

    pytest.importorskip("stable_baselines3")
    pytest.importorskip("pettingzoo")
    observation, *_, info = played[0]
    envs = omora_gym.OmoraVecEnv(3, scenario)
    envs.seed(7)
    envs.reset()
    observations, *_, infos = envs.step(ACTIONS[0])
    assert_array_equal(observations[1], observation)
    assert_array_equal(infos[1]["charge_j"], info["charge_j"])
    game = omora_gym.parallel_env(scenario)
    game.reset(seed=8)
    rows, *_, infos = game.step(dict(zip(game.agents, ACTIONS[0, 1].reshape(10, 5), strict=True)))
    assert_array_equal(rows["device_2"], observation.reshape(10, 15)[2])
    assert infos["device_2"]["charge_j"] == info["charge_j"][2]


class Noise(omora_gym.Part):
    def draw(self, stream, slots):
        return stream.rng.random((slots, stream.scenario.num_devices))

    def report(self, slot, state):
        return {"noise": state["drawn"]}


def test_a_parts_stream_is_its_own_and_does_not_depend_on_the_actions(battery):
    plain, alone = steps(OmoraEnv(), 5, 260), steps(OmoraEnv(parts=[Noise()]), 5, 260)
    beside = steps(OmoraEnv(battery, parts=[*battery.parts, Noise()]), 5, 260, column=2)
    for one, other, third in zip(plain, alone, beside, strict=True):
        assert_array_equal(one[0], other[0])
        assert_array_equal(other[4]["noise"], third[4]["noise"])
    assert not np.array_equal(
        alone[0][4]["noise"], steps(OmoraEnv(parts=Noise), 6, 1)[0][4]["noise"]
    )


def test_every_step_can_be_replaced_and_a_part_can_drop_work_and_add_a_cost():
    class InTurn(omora_gym.Association):
        def associate(self, slot, state):
            return np.broadcast_to(np.arange(10) % 3, slot.shape)

    class Wire(omora_gym.Radio):
        def rates(self, slot, state):
            return np.full(slot.shape, 6e5)

    class Half(omora_gym.Servers):
        def serve(self, slot, state):
            return slot.server_queue_bits / 2

    class Flat(omora_gym.Power):
        def watts(self, slot, state):
            return np.full(slot.shape, 0.2), np.full(slot.shape, 0.1)

    class Toll(omora_gym.Part):
        def drop(self, slot, state):
            return np.minimum(slot.backlog_bits, 4e5)

        def cost(self, slot, state):
            return np.full(slot.shape, 0.05)

    parts = {"association": InTurn, "radio": Wire, "servers": Half, "power": Flat, "parts": Toll}
    env = OmoraEnv(arrivals={"low_bits": 1e6, "high_bits": 1e6}, drop_penalty=2, **parts)
    env.reset(seed=0)
    *_, info = [env.step(env.action_space.low)[4] for _ in range(2)]
    # Of 1e6 bits, 6e5 are sent and 3e5 computed. The drop takes the other 3e5, and 1e5 at home.
    assert info["server"].tolist() == [0, 1, 2] * 3 + [0]
    assert (info["queue_bits"], info["server_queue_bits"]) == (approx(1.3e6), approx(0))
    drop_cost = 10 * 2 * 3e-28 * 737.5**3 * 1e12 * 4e5
    assert (info["drop_cost"], info["extra_cost"]) == approx((drop_cost, 0.5))
    assert info["service_cost"] == approx(3 + 0.5 + drop_cost)


def test_removed_work_is_free_and_no_drop():
    class Cache(omora_gym.Part):
        def remove(self, slot, state):
            return slot.backlog_bits / 4

    fields = {"arrivals": {"low_bits": 1e6, "high_bits": 1e6}, "min_rate_bps": 0}
    env = OmoraEnv(parts=Cache, deadline_slots=1, **fields)
    env.reset(seed=0)
    *_, info = [env.step(env.action_space.low)[4] for _ in range(2)]
    assert (info["removed_bits"], info["dropped_bits"]) == (approx(2.5e5), approx(7.5e5))
    assert info["service_cost"] == approx(10 * 10 * 3e-28 * 737.5**3 * 1e12 * 7.5e5)


def test_state_is_kept_apart_between_entries_episodes_and_envs():
    class Careless(omora_gym.Part):
        def start(self, stream):
            east_m = stream.path_m[0, :, 0]
            return {"x": max(0, stream.rng.normal()), "last": -1.0, "east_m": east_m}

        def draw(self, stream, slots):
            return stream.rng.integers(3, size=slots)

        def update(self, slot, state):
            state["last"] = state["x"] = state["x"] + np.array([0, 1, 2])[state["drawn"]]

        def report(self, slot, state):
            return {"x": state["x"], "east_m": state["east_m"]}

    class Corner(omora_gym.Mobility):
        def start(self, stream):
            return np.full((10, 2), 7.0)

        def draw(self, stream, slots):
            return np.zeros((slots, 10, 2))

    single, batch = OmoraEnv(parts=Careless), OmoraVectorEnv(8, parts=Careless, mobility=Corner)
    batch.reset(seed=2)
    infos = batch.step(np.zeros((8, 50)))[4]
    assert infos["x"].tolist() == [steps(single, seed, 1)[0][4]["x"] for seed in range(2, 10)]
    assert 0 < (infos["x"] % 1 == 0).sum() < 8 and (infos["east_m"] == 7).all()


def test_between_steps_the_slot_shows_the_gains_that_were_just_observed():
    simulator = Simulator(Scenario())
    simulator.reset([0])
    for action in ACTIONS[:3, :1]:
        slot = simulator.step(action)
        assert slot.gain == approx(decode_observation(slot.observation, slot.scenario).gain, abs=0)


NOTEBOOK = """
from typing import ClassVar
import omora_gym
RATE = {}
class Tax(omora_gym.Part):
    share: ClassVar[float] = {}
    @property
    def fixed(self):
        return {}
    def cost(self, slot, state, more={}):
        return (lambda bits: RATE * bits + {})(slot.queue_bits) * self.share + self.fixed + more
"""


def test_the_hash_of_a_part_with_no_file_covers_what_it_reads():
    def digest(values):
        names = {"__name__": "notebook"}
        exec(NOTEBOOK.format(*values), names)
        return Scenario(parts=names["Tax"]).digest

    assert digest([1] * 5) == digest([1] * 5)
    assert len({digest(values) for values in (1 + np.eye(6, 5, dtype=int)).tolist()}) == 6


def test_a_part_edited_after_its_import_keeps_its_hash_and_is_not_sent_to_workers(tmp_path):
    source = tmp_path / "edited_tax.py"
    source.write_text(NOTEBOOK.format(*[1] * 5))
    (tmp_path / "s.toml").write_text('episode_slots = 2\nparts = ["edited_tax:Tax"]')
    scenario = omora_gym.load_scenario(tmp_path / "s.toml")
    before = scenario.digest
    source.write_text(NOTEBOOK.format(*[50] * 5))
    with pytest.warns(UserWarning, match="the old code runs"):
        assert scenario.digest == before
        with pytest.raises(InputError, match="edited_tax:Tax has changed since it was imported"):
            omora_gym.evaluate("random", scenario, range(30), workers=2)


def full(value):
    return lambda self, slot, state: np.full(slot.shape, value)


def write(self, slot, state):
    slot.queue_bits[:] = 0


FAULTS = [
    ("radio", {"rates": lambda self, slot, state: np.ones(10)}, r"rates gave shape \(10,\)"),
    ("radio", {"rates": full(np.nan)}, "rates gave NaN"),
    ("radio", {"rates": full(-1)}, "rates gave a negative rate, -1 for device 0"),
    ("radio", {"rates": lambda self, slot, state: None}, "rates gave None"),
    ("radio", {"rates": lambda self, slot, state: slot.cost}, "slot.cost is not known yet"),
    ("servers", {"serve": full(-1)}, "serve gave a negative number of bits"),
    ("servers", {"serve": full(1e9)}, "serve gave a number of bits above the work that waits"),
    ("association", {"associate": full(0)}, "associate put 10 devices on server 0"),
    ("association", {"associate": full(3)}, "associate gave a server above the last, 2"),
    ("association", {"associate": full(0.5)}, "associate gave a fractional server"),
    ("power", {"watts": full(1)}, "watts must give two arrays"),
    ("parts", {"drop": full(-5)}, "drop gave a negative number of bits"),
    ("parts", {"drop": full(1e9)}, "drop gave a number of bits above"),
    ("parts", {"cost": full(np.inf)}, "cost gave NaN or infinity"),
    ("parts", {"cost": full(-1)}, "cost gave a negative cost"),
    (
        "parts",
        {"limit": lambda s, slot, _: (slot.cpu_hz * 2, slot.tx_power_w)},
        "above slot.cpu_hz",
    ),
    ("parts", {"update": write}, "update failed: ValueError: .*read-only"),
    ("parts", {"update": lambda s, slot, _: setattr(slot, "cost", 0)}, "slot.cost is read-only"),
    ("parts", {"update": lambda s, slot, state: state.update(x=1)}, r"Make each entry in start"),
    ("parts", {"update": full(1)}, "update must change `state` in place"),
    ("parts", {"report": lambda s, slot, _: {"rate_bps": slot.cost}}, "'rate_bps', which is taken"),
    ("parts", {"observe": lambda s, slot, _: {"x": slot.queue_bits}}, r"its columns\(\) are \[\]"),
    ("parts", {"columns": lambda s, _: {"x": (0, np.inf)}}, "columns must give a finite"),
    (
        "parts",
        {"columns": lambda s, _: {"x": (0, 1)}, "observe": lambda s, t, _: {"x": t.arrival_bits}},
        "observe gave x outside its range of 0 to 1",
    ),
    ("parts", {"start": lambda self, stream: {"x": np.nan}}, "start gave NaN"),
    ("parts", {"draw": lambda self, stream, slots: np.ones(3)}, r"draw gave shape \(3,\)"),
    (
        "parts",
        {"start": lambda *_: {"x": 0.0}, "observe": lambda s, _, state: state["x"].fill(1)},
        "observe failed: .*read-only",
    ),
    ("parts", {"remove": full(1e9)}, "remove gave a number of bits above"),
    ("parts", {"rates": full(1)}, "rates is never called"),
    ("parts", {"limits": full(1)}, "limits is never called.*'limit'"),
]


@pytest.mark.parametrize(("field", "methods", "cause"), FAULTS, ids=[f[2] for f in FAULTS])
def test_a_faulty_part_is_named_with_its_fault(field, methods, cause):
    base = getattr(omora_gym, "Part" if field == "parts" else field.capitalize())
    faulty = type("Faulty", (base,), methods | {"__module__": __name__})
    with pytest.raises(InputError, match=rf":Faulty\..*{cause}"):
        steps(OmoraEnv(**{field: faulty}), 0, 3)


def test_after_a_part_has_failed_the_env_needs_a_reset():
    env = OmoraEnv(parts=type("Faulty", (omora_gym.Part,), {"cost": full(-1)}))
    with pytest.raises(InputError):
        steps(env, 0, 1)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(ACTIONS[0, 0])


def test_the_hash_covers_a_parts_parameters_and_code_and_a_file_keeps_them(battery, tmp_path):
    for name in ("battery.py", "battery.toml"):
        shutil.copy(EXAMPLES / name, tmp_path)
    omora_gym.save_scenario(battery, tmp_path / "saved.toml")
    assert omora_gym.load_scenario(tmp_path / "saved.toml").digest == battery.digest
    larger = battery.replace(parts=[battery.parts[0].model_copy(update={"capacity_j": 2.0})])
    digests = {Scenario().digest, battery.digest, larger.digest}
    source = tmp_path / "battery.py"
    source.write_text(source.read_text().replace("capacity_j / 2", "capacity_j / 2.5"))
    assert len({*digests, omora_gym.load_scenario(tmp_path / "saved.toml").digest}) == 4


def test_the_solvers_say_what_they_ignore_and_the_bound_refuses(battery):
    with pytest.warns(UserWarning, match="do not model battery:Battery"):
        agent = omora_agents.make("omora-aware", battery.replace(radio="interference"), V=3e13)
    assert agent.settings["blind_to"] == ["battery:Battery"]
    assert omora_agents.make("omora", "crowded", V=1.0).settings["blind_to"] == ["interference"]
    assert "blind_to" not in omora_agents.make("omora").settings
    with pytest.raises(InputError, match="battery:Battery: an agent could score below"):
        omora_agents.lower_bound(battery, [0])
    with pytest.raises(InputError, match="deadline_slots"):
        omora_agents.lower_bound("deadline", [0])


@pytest.mark.slow
def test_a_battery_is_trained_on_scored_on_two_workers_and_ranked(tmp_path):
    pytest.importorskip("stable_baselines3")
    shutil.copy(EXAMPLES / "battery.py", tmp_path)
    text = (
        (EXAMPLES / "battery.toml")
        .read_text()
        .replace("[[parts]]", "episode_slots = 20\n[[parts]]")
    )
    (tmp_path / "b.toml").write_text(text)
    (tmp_path / "elsewhere").mkdir()

    def omora(line):
        command = [sys.executable, "-m", "omora_train", *line.split(), "--scenario", "../b.toml"]
        done = subprocess.run(command, cwd=tmp_path / "elsewhere", capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    omora("train ppo --steps 256 --set num_envs=8 --set tuning_episodes=2 --output run")
    result = json.loads(omora("evaluate ./run --seeds 0:30 --workers 2 --json -o r.json"))
    low, high = result["intervals"]["figures.charge_j"]
    assert 0 < low < result["figures"]["charge_j"] < high < 1
    rows = "--add r.json --agents omora[V=1e13] --against omora"
    board = omora(f"leaderboard --seeds 0:30 {rows} --bound --no-sdp-check")
    for words in ("charge_j", "not model battery:Battery: omora", "There is no lower bound"):
        assert words in " ".join(board.split())


class Mute(omora_gym.Part):
    def limit(self, slot, state):
        return slot.cpu_hz, 0 * slot.tx_power_w


class AllOnOne(omora_gym.Association):
    def associate(self, slot, state):
        return np.broadcast_to([0] * 5 + [1] * 3 + [2] * 2, slot.shape)


class Eager(omora_gym.Servers):
    def serve(self, slot, state):
        return slot.backlog_bits


def test_a_radio_that_a_limit_turns_off_sends_nothing():
    for *_, info in steps(OmoraEnv(parts=[Mute()], min_rate_bps=0), 0, 5):
        assert info["rate_bps"] == approx(info["cpu_hz"] / 737.5)


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        ({"association": AllOnOne()}, "AllOnOne.associate put 5 devices on server 0"),
        ({"servers": Eager()}, "Eager.serve gave a number of bits above"),
    ],
)
def test_one_device_too_many_or_work_that_was_never_sent_is_refused(fields, problem):
    with pytest.raises(InputError, match=problem):
        steps(OmoraEnv(**fields), 0, 20)


def test_work_about_to_expire_is_observed_in_each_devices_own_arrivals():
    env = OmoraEnv(deadline_slots=1, load_factor=[0.5, 2] * 5)
    for observation, *_, info in steps(env, 0, 3):
        state = decode_observation(observation, env.scenario)
        assert state.expiring_bits == approx(info["queue_bits"], rel=1e-4)


def test_a_stream_name_keeps_a_parts_random_values_in_a_subclass():
    class Dice(omora_gym.Part):
        def draw(self, stream, slots):
            return stream.rng.random(slots)

        def report(self, slot, state):
            return {"value": state["drawn"]}

    class Child(Dice):
        pass

    class Renamed(Dice):
        stream_name = "Dice"

    def value(part):
        env = omora_gym.OmoraEnv(parts=[part])
        env.reset(seed=0)
        return env.step(env.action_space.sample())[-1]["value"]

    assert value(Renamed) == value(Dice) != value(Child)


def test_the_reference_lists_every_method_of_a_part_and_every_field_of_the_slot():
    page = (Path(__file__).parents[2] / "docs/reference/parts.md").read_text()
    steps = (getattr(omora_gym, name) for name in ("Association", "Radio", "Servers", "Power"))
    names = {name for each in (omora_gym.Part, *steps) for name in vars(each)}
    names = {name for name in names if not name.startswith(("_", "model_"))}
    names |= {name for name in dir(omora_gym.Slot(omora_gym.Scenario(), 1)) if name[0] != "_"}
    for_the_simulator = """action action_layout apply batch_info checked_columns hidden info infos
        kind overrides_method records reports shares_band speeds_hz started_at step timeline totals
        worlds"""
    names -= set(for_the_simulator.split())
    assert [name for name in names if not re.search(rf"`(slot\.)?{name}\b", page)] == []
