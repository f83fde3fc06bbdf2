"""The models of path loss, against published values and the standard's formulas as written."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import omora_gym
from omora_gym import InputError, Scenario
from omora_gym.world.coverage import reach_m
from omora_gym.world.episode import record_world

SIGHT_DECAY_M = {"umi": 36, "uma": 63}
SHADOWING = {  # its spread in dB and its distance in m
    ("umi", "always"): (4, 10),
    ("umi", "never"): (7.82, 13),
    ("uma", "always"): (4, 37),
    ("uma", "never"): (6, 50),
}


def losses_db(scenario, seed=0):
    return -10 * np.log10(record_world(scenario, seed).mean_gain)


def loss_at(ground_m, **path_loss):
    scenario = Scenario(
        num_devices=1,
        server_positions_m=[(5, 0)],
        mobility={"kind": "static", "positions_m": [(5, ground_m)]},
        path_loss=path_loss,
        episode_slots=1,
    )
    return losses_db(scenario)[0, 0, 0]


def standard_db(kind, clear, r, f_ghz=3.5, server_m=None, h=1.5):
    """Table 7.4.1-1."""
    lg, r, server_m = math.log10, max(r, 10), server_m or {"umi": 10, "uma": 25}[kind]
    d, b = math.hypot(r, server_m - h), 4 * (server_m - 1) * (h - 1) * f_ghz / 0.3
    if kind == "umi":
        near = 32.4 + 21 * lg(d) + 20 * lg(f_ghz)
        far = 32.4 + 40 * lg(d) + 20 * lg(f_ghz) - 9.5 * lg(b**2 + (server_m - h) ** 2)
        blocked = 22.4 + 35.3 * lg(d) + 21.3 * lg(f_ghz) - 0.3 * (h - 1.5)
    else:
        near = 28 + 22 * lg(d) + 20 * lg(f_ghz)
        far = 28 + 40 * lg(d) + 20 * lg(f_ghz) - 9 * lg(b**2 + (server_m - h) ** 2)
        blocked = 13.54 + 39.08 * lg(d) + 20 * lg(f_ghz) - 0.6 * (h - 1.5)
    return max(near if r < b else far, 0 if clear else blocked)


class Circling(omora_gym.Mobility):
    """Round the origin, 2 m a slot, so that only the random part of the loss changes."""

    radius_m: float

    def start(self, stream):
        return np.tile([self.radius_m, 0], (stream.scenario.num_devices, 1))

    def draw(self, stream, slots):
        turn = 2 * math.asin(1 / self.radius_m)
        place = self.radius_m * np.exp(1j * turn * (stream.first_slot + np.arange(slots)))
        return np.stack([place.real, place.imag], 1)[:, None].repeat(stream.scenario.num_devices, 1)


def circling_db(radius_m, **path_loss):
    """Shaped (slots, links), over several seeds and several blocks of slots."""
    scenario = Scenario(
        num_devices=500,
        server_positions_m=[(0, 0)] * 4,
        server_capacity=None,
        mobility=Circling(radius_m=radius_m),
        path_loss=path_loss,
        episode_slots=60,
    )
    return np.hstack([losses_db(scenario, seed).reshape(61, -1) for seed in range(5)])


def correlation(values, lag):
    return np.corrcoef(values[:-lag].ravel(), values[lag:].ravel())[0, 1]


@pytest.mark.parametrize(
    ("kind", "sight", "expected"),
    [
        ("umi", "always", 88.4122),
        ("umi", "never", 107.9432),
        ("uma", "always", 86.2362),
        ("uma", "never", 106.1356),
    ],
)
def test_the_urban_losses_are_the_test_values_of_ns_3(kind, sight, expected):
    loss = loss_at(100, kind=kind, carrier_hz=5e9, line_of_sight=sight, shadowing=False)
    assert loss == approx(expected, abs=1e-3)


def test_air_to_ground_has_its_worked_values():
    assert loss_at(100, kind="air_to_ground") == approx(83.093, abs=1e-3)
    assert loss_at(300, kind="air_to_ground") == approx(102.782, abs=1e-3)


def test_the_power_law_takes_the_straight_distance():
    assert loss_at(30, server_height_m=40) == approx(40 + 40 * math.log10(50), abs=1e-3)


@settings(max_examples=60)
@given(
    st.sampled_from(["umi", "uma"]),
    st.booleans(),
    st.floats(0, 5000),
    st.sampled_from([0.5, 2, 28, 100]),
    st.floats(10, 60),
    st.floats(1.5, 13),
)
def test_the_urban_losses_follow_the_standard(kind, clear, r, f_ghz, server_m, h):
    given = {"carrier_hz": f_ghz * 1e9, "server_height_m": server_m, "device_height_m": h}
    sight = "always" if clear else "never"
    loss = loss_at(r, kind=kind, line_of_sight=sight, shadowing=False, **given)
    assert loss == approx(standard_db(kind, clear, r, f_ghz, server_m, h), abs=1e-3)


@pytest.mark.parametrize("kind", SIGHT_DECAY_M)
@pytest.mark.parametrize("r", [15, 40, 150])
def test_line_of_sight_has_the_standards_chance_and_is_correlated_over_50_m(kind, r):
    loss = circling_db(r, kind=kind, shadowing=False)
    clear = np.isclose(loss, standard_db(kind, True, r), atol=1e-3)
    assert (clear | np.isclose(loss, standard_db(kind, False, r), atol=1e-3)).all()
    chance = 18 / r + math.exp(-r / SIGHT_DECAY_M[kind]) * (1 - 18 / r) if r > 18 else 1
    assert clear.mean(axis=1) == approx(chance, abs=0.02)  # in every slot, the first too
    for lag in (1, 25) if r > 18 else ():
        assert correlation(clear, lag) == approx(math.exp(-2 * lag / 50), abs=0.02)


@pytest.mark.parametrize(("kind", "sight"), SHADOWING)
def test_shadowing_is_normal_with_the_standards_spread_and_distance(kind, sight):
    std_db, distance_m = SHADOWING[kind, sight]
    loss = circling_db(100, kind=kind, line_of_sight=sight)
    normal = (loss - standard_db(kind, sight == "always", 100)) / std_db
    assert normal.mean() == approx(0, abs=0.025) and normal.std(axis=1) == approx(1, abs=0.03)
    assert np.mean(abs(normal) > 1.96) == approx(0.05, abs=0.005)
    for lag in (1, 5, 20):
        assert correlation(normal, lag) == approx(math.exp(-2 * lag / distance_m), abs=0.02)
    assert correlation(normal.T, 1) == approx(0, abs=0.025)  # between links


def test_a_device_that_stands_still_keeps_its_loss_and_the_other_streams_stay():
    still = Scenario(mobility="static", path_loss="umi", episode_slots=300)
    urban, papers = record_world(still, 3), record_world(still.replace(path_loss="power_law"), 3)
    assert (urban.mean_gain == urban.mean_gain[0]).all()
    assert (urban.arrival_bits == papers.arrival_bits).all()
    assert urban.gain / urban.mean_gain == approx(papers.gain / papers.mean_gain, rel=1e-4)


class Shifting(omora_gym.Part):
    """It puts the one server at (150, 0), at this height."""

    height_m: float

    def move_servers(self, slot, state):
        return np.tile([150.0, 0.0, self.height_m], (len(slot.server), 1, 1))


@pytest.mark.parametrize("kind", ["umi", "uma", "air_to_ground"])
def test_a_server_that_moves_has_the_gains_of_one_that_stood_there(kind):
    common = {"server_capacity": None, "episode_slots": 300}
    there = Scenario(
        server_positions_m=[(150, 0)], path_loss={"kind": kind, "server_height_m": 40}, **common
    )
    moving = Scenario(server_positions_m=[(0, 0)], path_loss=kind, **common)
    env = omora_gym.OmoraEnv(moving, parts=[Shifting(height_m=40)])
    env.reset(seed=2)
    observations = np.array([env.step(env.action_space.low)[0] for _ in range(300)])
    seen = omora_gym.decode_observation(observations, env.scenario)
    assert seen.gain / record_world(there, 2).gain[1:] == approx(1, rel=1e-4)

    env = omora_gym.OmoraEnv(moving, parts=[Shifting(height_m=0.5)])
    env.reset(seed=2)
    with pytest.raises(InputError, match=f"server_height_m = 0.5 is outside the range of {kind}"):
        env.step(env.action_space.low)


def test_a_trace_is_replayed_under_the_standards_loss():
    folder = Path(__file__).parents[1] / "samples" / "traces"
    blocked = {"kind": "umi", "line_of_sight": "never", "shadowing": False}
    scenario = omora_gym.load_scenario(min(folder.rglob("*.toml"))).replace(path_loss=blocked)
    world = record_world(scenario, 0)
    ground_m = np.linalg.norm(world.positions_m[:, :, None] - world.server_positions_m, axis=-1)
    expected = np.vectorize(standard_db)("umi", False, ground_m[::20])
    assert losses_db(scenario)[::20] == approx(expected, abs=1e-3) and np.ptp(expected) > 1


class Walls(omora_gym.PathLoss):
    """A user's model: 30 dB a decade, and a wall on some links."""

    server_height_m: float = 3.0
    flaw: str = ""

    def draw(self, stream, slots):
        return stream.rng.random((slots, stream.scenario.num_devices, 1)) < 0.25

    def loss_db(self, links):
        loss = 40 + 30 * np.log10(links.distance_m) + 12 * links.drawn
        return {"": loss, "shape": loss[0], "nan": loss * np.nan}[self.flaw]


def test_a_users_path_loss_gets_the_geometry_and_its_own_draws():
    world = record_world(Scenario(path_loss=Walls), 0)
    ground_m = np.linalg.norm(world.positions_m[:, :, None] - world.server_positions_m, axis=-1)
    wall_db = -10 * np.log10(world.mean_gain) - 40 - 30 * np.log10(np.hypot(ground_m, 3))
    assert set(wall_db.round(2).ravel()) == {0, 12} and wall_db.mean() == approx(3, abs=0.2)


def test_the_reach_of_a_users_path_loss_is_that_of_its_median_link():
    least_db = 10 * math.log10(1.001e-10 * (2**0.5 - 1))
    assert reach_m(Scenario(path_loss=Walls)) == approx(10 ** ((-least_db - 40) / 30), rel=1e-3)


@pytest.mark.parametrize(("flaw", "cause"), [("shape", "loss_db gave shape"), ("nan", "gave NaN")])
def test_a_users_path_loss_is_checked(flaw, cause):
    with pytest.raises(InputError, match=f"Walls.{cause}"):
        record_world(Scenario(path_loss=Walls(flaw=flaw)), 0)


@pytest.mark.parametrize(
    ("path_loss", "others", "cause"),
    [
        ({"kind": "umi", "carrier_hz": 3.5}, {}, r"carrier_hz = 3.5 .* umi, 5e\+08 to 1e\+11"),
        ({"kind": "umi", "server_height_m": 1}, {}, "server_height_m = 1 .* 2 to 150"),
        ({"kind": "umi", "device_height_m": -1}, {}, "device_height_m = -1 .* 1.5 to 22.5"),
        ({"kind": "uma", "device_height_m": 14}, {}, "device_height_m = 14 .* 1.5 to 13"),
        ({"kind": "air_to_ground", "server_height_m": 0}, {}, "= 0 .* 1 to 20000"),
        ({"kind": "umi", "line_of_sight": "often"}, {}, "'random', 'always' or 'never'"),
        ("umi", {"shadowing": "log_normal"}, "has its own shadowing"),
        ("uma", {"path_loss_exponent": 3}, "path_loss_exponent belongs to .* power_law"),
    ],
)
def test_what_a_model_cannot_mean_is_refused(path_loss, others, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(path_loss=path_loss, **others)


def test_the_scenarios_shadowing_may_replace_the_models():
    plain = Scenario(path_loss={"kind": "umi", "shadowing": False})
    added_db = losses_db(plain.replace(shadowing="log_normal")) - losses_db(plain)
    assert added_db.std() == approx(6, rel=0.05)
