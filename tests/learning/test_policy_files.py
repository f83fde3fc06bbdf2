"""The policy format, and the policies in the package."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import omora_agents
import omora_gym
from omora_agents.learned.agents import POLICY_FOLDER
from omora_agents.learned.network import Network
from omora_agents.learned.policy import load_policy, save_policy
from omora_gym import SCENARIOS, InputError, Scenario
from omora_gym.evaluation.playing.episodes import play, score_of
from omora_gym.scenario.catalogue import default_seeds

SAMPLE = Path(__file__).parents[1] / "samples/runs/v1"


@pytest.fixture
def card(tmp_path):
    for name in ("policy.json", "policy.safetensors"):
        shutil.copy(SAMPLE / name, tmp_path)
    return tmp_path / "policy.json"


@pytest.mark.parametrize("activation", ["relu", "tanh"])
@pytest.mark.parametrize("output", ["clip", "tanh"])
def test_the_network_computes_what_numpy_does(activation, output):
    rng = np.random.default_rng(0)
    first, second = (rng.normal(0, 0.4, shape).astype("f4") for shape in [(7, 9), (9, 3)])
    biases = rng.normal(size=9).astype("f4"), rng.normal(size=3).astype("f4")
    inputs = rng.normal(size=(50, 7))
    hidden = inputs @ first + biases[0]
    raw = (np.tanh(hidden) if activation == "tanh" else hidden.clip(0)) @ second + biases[1]
    expected = np.tanh(raw) if output == "tanh" else raw.clip(-1, 1)
    network = Network((first, second), biases, activation, output)
    np.testing.assert_allclose(network(inputs), expected, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_transposed_and_strided_weights_come_back_as_they_were_saved(tmp_path, dtype):
    weight, bias = np.arange(100, dtype=dtype).reshape(4, 25).T, np.arange(8, dtype=dtype)[::2]
    save_policy(
        replace(load_policy(SAMPLE), network=Network((weight,), (bias,))), tmp_path / "p.json"
    )
    network = load_policy(tmp_path / "p.json").network
    assert (network.weights[0] == weight).all() and (network.biases[0] == bias).all()
    with pytest.raises(InputError, match="transpose"):
        Network((weight.T,), (bias,))


def test_a_version_1_policy_still_acts_as_it_did():
    recorded = json.loads((SAMPLE.parent / "v1_scores.json").read_text())
    for name, expected in recorded.items():
        scenario = SCENARIOS["handover"].replace(episode_slots=100)
        agent = omora_agents.make(SAMPLE.parent / name, scenario, **expected["settings"])
        score = score_of(play(agent, scenario, range(3)), scenario)
        assert score == pytest.approx(expected["score"], rel=1e-4)


def test_saving_and_loading_gives_the_same_policy_and_overwrites_nothing(tmp_path):
    policy = load_policy(SAMPLE)
    save_policy(policy, tmp_path / "copy.json")
    again = load_policy(tmp_path / "copy.safetensors")
    assert (again.card, again.weights_sha256) == (policy.card, policy.weights_sha256)
    with pytest.raises(InputError, match="already exists"):
        save_policy(policy, tmp_path / "copy.json")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table.update(version=4), "Upgrade"),
        (lambda table: table.update(format="other"), "not a policy"),
        (lambda table: table.pop("kind"), "kind is missing"),
        (lambda table: table.update(kind="flat"), "must map 140 to 50"),
        (lambda table: table.update(V=-1), "damaged"),
        (lambda table: table["network"].update(activation="gelu"), "activation"),
        (lambda table: table["network"].update(sizes=[25, 5, 4]), "no float32 weight.0"),
        (lambda table: table["network"].update(sha256="0"), "hash"),
    ],
)
def test_a_damaged_card_is_refused(card, change, cause):
    table = json.loads(card.read_text())
    change(table)
    card.write_text(json.dumps(table))
    with pytest.raises(InputError, match=cause):
        omora_agents.make(card)


def test_cut_or_missing_weights_are_refused(card):
    weights = card.with_suffix(".safetensors")
    weights.write_bytes(weights.read_bytes()[:-8])
    with pytest.raises(InputError, match="damaged"):
        omora_agents.make(card)
    weights.unlink()
    with pytest.raises(InputError, match="does not exist"):
        omora_agents.make(card.parent)
    card.unlink()
    with pytest.raises(InputError, match=r"holds no policy\.json"):
        omora_agents.make(card.parent)


def test_a_flat_policy_refuses_a_network_of_another_size():
    with pytest.raises(InputError, match="is for 10 devices and 3 servers"):
        omora_agents.make("ppo", Scenario(num_devices=9))


def test_a_zip_is_not_opened_untrusted(tmp_path):
    (tmp_path / "model.zip").write_bytes(b"PK")
    with pytest.raises(InputError, match="--trust-pickle"):
        omora_agents.make(tmp_path / "model.zip")


def test_a_stored_device_policy_plays_as_it_did():
    result = omora_gym.evaluate(SAMPLE.with_name("v2_device.json"), "handover", [1000, 1001])
    assert result.score == pytest.approx(0.882234, rel=1e-3)


def test_the_shipped_policies_act_without_torch():
    code = (
        "import sys, numpy, omora_agents\n"
        "for name in 'ppo', 'dqn', 'shared': omora_agents.make(name).act(numpy.zeros(140))\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_shipped_policies_are_small_and_made_for_their_scenarios():
    assert sum(path.stat().st_size for path in POLICY_FOLDER.glob("*/*")) < 5e6
    for name, scenario in SCENARIOS.items():
        for path in POLICY_FOLDER.glob(f"*/{name}.json"):
            card = omora_agents.make(path.parent.name, name).policy.card
            assert card.scenario_digest == scenario.digest
    assert omora_agents.make("ppo-guided", "large").policy.card.scenario == "paper"


@pytest.mark.parametrize(
    ("name", "under_omora", "under_plus"),
    [
        ("paper", 0.13, 0),
        ("vehicular", 0.25, 0.12),
        ("handover", 0.18, 0.04),
        ("heavy", 0.09, 0.02),
        ("bursty", 0.09, 0.02),
        ("large", 0.10, 0),
    ],
)
@pytest.mark.slow
def test_ppo_guided_beats_omora_and_omora_plus(name, under_omora, under_plus):
    scenario = SCENARIOS[name]
    guided, omora, plus = (
        score_of(play(omora_agents.make(agent, name), scenario, default_seeds(scenario)), scenario)
        for agent in ("ppo-guided", "omora", "omora-plus")
    )
    assert guided < (1 - under_omora) * omora
    assert guided < (1 - under_plus) * plus


def test_ppo_beats_local_only():
    paper = SCENARIOS["paper"]
    flat, local = (play(omora_agents.make(a), paper, range(200)) for a in ("ppo", "local-only"))
    assert score_of(flat, paper) < score_of(local, paper)
