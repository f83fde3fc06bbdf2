"""Users' own models, through the public interface alone."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import omora_agents
import omora_gym
from omora_gym import InputError, Scenario, decode_observation, load_scenario, save_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"
RING_ROAD = EXAMPLES / "ring_road.toml"


class Replay(omora_gym.Arrivals):
    """Repeats the numbers in a file, or else `fallback_bits`."""

    path: Path | None = None
    fallback_bits: float | None = 1e6
    mean_bits: float = 1e6

    def draw(self, stream, slots):
        bits = np.loadtxt(self.path) if self.path else [self.fallback_bits]
        repeated = np.take(bits, stream.first_slot + np.arange(slots), mode="wrap")
        return np.tile(repeated[:, None], stream.scenario.num_devices)


def test_the_example_drives_round_its_ring():
    env = gym.make("OMORA-v0", scenario=RING_ROAD, num_devices=1)
    observations = [env.reset(seed=0)[0], *(env.step(np.zeros(6))[0] for _ in range(300))]
    gain = decode_observation(observations, env.unwrapped.scenario).mean_gain[:, 0]
    # The distances to three corners of the servers' square give the offset from its middle.
    squared_m2 = np.sqrt(1e-4 / gain)
    offset_m = (squared_m2[:, :1] - squared_m2[:, [1, 3]]) / 140 @ [1, 1j]
    assert_allclose(np.abs(offset_m), 40, rtol=1e-4)
    assert_allclose(np.abs(np.angle(offset_m[1:] / offset_m[:-1])), 6 / 40, rtol=1e-3)


def test_the_example_gives_the_same_episodes_in_the_vector_env():
    envs = gym.make_vec("OMORA-v0", 2, scenario=RING_ROAD)
    env = gym.make("OMORA-v0", scenario=RING_ROAD)
    assert_array_equal(envs.reset(seed=0)[0][1], env.reset(seed=1)[0])
    for _ in range(300):
        batch = envs.step(np.zeros((2, 60)))[0]
        assert_array_equal(batch[1], env.step(np.zeros(60))[0])
    assert not np.array_equal(*batch)


def test_the_examples_own_checks_are_applied():
    for radius_m, cause in [(60, "does not fit in area_m"), (-1, "radius_m = -1")]:
        with pytest.raises(InputError, match=cause):
            load_scenario(RING_ROAD).replace(mobility={"radius_m": radius_m})


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_example_runs_as_a_script(tmp_path):
    assert 0.2 < float(run(tmp_path, EXAMPLES / "custom_mobility.py").split()[-1]) < 1


def test_the_leaderboard_scores_an_agent_on_the_example_as_the_env_does(tmp_path):
    (tmp_path / "road").mkdir()
    shutil.copy(EXAMPLES / "custom_mobility.py", tmp_path / "road")
    short = tmp_path / "road" / "short.toml"
    short.write_text("episode_slots = 20\n" + RING_ROAD.read_text())
    options = ["--scenario", short, "--agents", "omora", "--seeds", "0:2", "--no-sdp-check"]
    board = run(tmp_path, "-m", "omora_train", "leaderboard", *options, "--json")

    envs, costs = gym.make_vec("OMORA-v0", 2, scenario=short), []
    agent = omora_agents.make("omora", envs.scenario)
    observations, _ = envs.reset(seed=0)
    for _ in range(20):
        observations, reward, *_ = envs.step(agent.act(observations))
        costs.append(-reward)
    assert json.loads(board)["agents"][0]["service_cost"] == pytest.approx(np.mean(costs))


def test_a_files_data_path_is_relative_to_it_and_the_digest_covers_the_data(tmp_path):
    first, moved = tmp_path / "first", tmp_path / "moved"
    (first / "data").mkdir(parents=True)
    (first / "data" / "bits.txt").write_text("1e6 2e6")
    scenario = Scenario(arrivals=Replay(path=first / "data" / "bits.txt"))
    save_scenario(scenario, first / "scenarios" / "s.toml")
    assert load_scenario(first / "scenarios" / "s.toml") == scenario
    digest = scenario.digest

    shutil.move(first, moved)
    loaded = load_scenario(moved / "scenarios" / "s.toml")
    assert loaded.digest == digest
    env = omora_gym.OmoraEnv(loaded, max_cpu_hz=0, max_tx_power_w=0)
    env.reset(seed=0)
    assert [env.step(np.zeros(50))[4]["backlog_bits"] for _ in range(3)] == [1e7, 3e7, 4e7]

    (moved / "data" / "bits.txt").write_text("1e6 3e6")
    assert load_scenario(moved / "scenarios" / "s.toml").digest != digest
    (moved / "data" / "bits.txt").unlink()
    with pytest.raises(InputError, match=r"bits\.txt does not exist"):
        load_scenario(moved / "scenarios" / "s.toml")


def test_a_relative_data_path_survives_a_change_of_folder(tmp_path, monkeypatch):
    (tmp_path / "bits.txt").write_text("1e6 2e6")
    monkeypatch.chdir(tmp_path)
    scenario = Scenario(arrivals=Replay(path="bits.txt"))
    monkeypatch.chdir(EXAMPLES)
    save_scenario(scenario, tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text())["arrivals"]["path"] == "bits.txt"
    assert load_scenario(tmp_path / "s.json") == scenario


def test_two_folders_with_a_module_of_one_name_each_get_their_own(tmp_path):
    source, scenarios = (EXAMPLES / "custom_mobility.py").read_text(), []
    for name, text in [("same", source), ("edited", source.replace("default=40.0", "default=9.0"))]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "custom_mobility.py").write_text(text)
        scenarios.append(load_scenario(shutil.copy(RING_ROAD, tmp_path / name)))
    scenarios.append(load_scenario(RING_ROAD))
    assert [scenario.mobility.radius_m for scenario in scenarios] == [40, 9, 40]
    assert scenarios[0].digest == scenarios[2].digest != scenarios[1].digest


def test_a_module_named_as_a_library_is_refused_rather_than_passed_over(tmp_path):
    shutil.copy(EXAMPLES / "custom_mobility.py", tmp_path / "random.py")
    (tmp_path / "s.toml").write_text('mobility = "random:RingRoad"')
    with pytest.raises(InputError, match=r"Rename .*random\.py"):
        load_scenario(tmp_path / "s.toml")


def test_the_digest_covers_a_folder_of_data_and_parameters_may_be_lists(tmp_path):
    class Listed(Replay):
        sizes: list[float]

    scenario, digests = Scenario(arrivals=Listed(path=tmp_path, sizes=[1, 2])), set()
    for text in ("1", "2"):
        (tmp_path / "bits.txt").write_text(text)
        digests.add(scenario.digest)
    assert len(digests) == 2 and scenario in {scenario.replace()}


def test_arrivals_without_a_mean_are_refused():
    class Vague(omora_gym.Arrivals):
        draw = Replay.draw

    with pytest.raises(InputError, match="Vague lacks mean_bits"):
        Scenario(arrivals=Vague())


def test_the_digest_covers_a_models_code_and_the_code_it_inherits(tmp_path, monkeypatch):
    child = "import parent_of_{0}\nclass Child(parent_of_{0}.Parent): ..."
    parent = "import omora_gym\nclass Parent(omora_gym.Fading):\n def draw(s, t, n): return {}"
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("heir.py").write_text(child.format("heir"))
    Path("parent_of_heir.py").write_text(parent.format(1))
    digests = {Scenario(fading="heir:Child").digest}
    for name, text in [("parent_of_heir", parent.format(22)), ("heir", child.format("heir") + " ")]:
        Path(f"{name}.py").write_text(text)
        del sys.modules["heir"], sys.modules["parent_of_heir"]
        digests.add(Scenario(fading="heir:Child").digest)
    assert len(digests) == 3


def test_a_model_that_a_file_cannot_hold_is_refused(tmp_path):
    class Local(Replay):
        pass

    for model, cause in [(Local(), "top level"), (Replay(fallback_bits=None), r"\.json")]:
        with pytest.raises(InputError, match=cause):
            save_scenario(Scenario(arrivals=model), tmp_path / "s.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("family", "shape", "value", "cause"),
    [
        ("Mobility", (10, 3), 0, r"Faulty.draw gave shape \(\d+, 10, 3\)"),
        ("Mobility", (10, 2), np.nan, "Faulty gave NaN"),
        ("Fading", (10, 3), -1, "Faulty gave a negative value"),
        ("Fading", (10, 3), np.inf, "Faulty gave NaN or infinity"),
        ("Arrivals", (), 1, "Faulty.draw gave shape"),
        ("Arrivals", (10,), -1, "Faulty gave a negative value"),
    ],
)
def test_a_model_that_draws_nonsense_is_named(family, shape, value, cause):
    class Faulty(getattr(omora_gym, family)):
        @property
        def mean_bits(self):
            return 1.0

        def draw(self, stream, slots):
            return np.full((slots, *shape), value)

    with pytest.raises(InputError, match=cause):
        gym.make("OMORA-v0", **{family.lower(): Faulty()}).reset(seed=0)
