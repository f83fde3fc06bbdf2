"""What keeps a ranking honest: the env's check, fresh seeds, delays and the budget."""

import json
from pathlib import Path

import numpy as np
import pytest
from evaluation_helpers import SHORT, Steady, episodes, run_omora

import omora_gym
from omora_gym import SCENARIOS, InputError, Result, evaluate
from omora_gym.evaluation.playing.env_check import disagreement, replay_figures
from omora_gym.slot import state
from omora_gym.support.seeds import kind_of_seed
from omora_gym.world import episode
from omora_train.leaderboard.board import Board, Entry, rank
from omora_train.leaderboard.contests import add_results, read_contests
from omora_train.leaderboard.tables import ranking


def scale_constant(patch, name, factor):
    """As if the formula that reads this constant had been edited."""
    constants = state.device_constants

    def edited(scenario):
        devices = constants(scenario)
        devices[name] *= factor
        return devices

    patch.setattr(state, "device_constants", edited)


@pytest.mark.parametrize(
    "name",
    [
        "kappa",
        "bandwidth_hz",
        "noise_floor_w",
        "min_rate_bps",
        "migration_charge",
        "cycles_per_bit",
    ],
)
def test_a_result_from_edited_physics_is_kept_off_the_leaderboard(tmp_path, name):
    with pytest.MonkeyPatch.context() as patch:
        scale_constant(patch, name, 1.02)
        evaluate(Steady, seeds=[0]).save(tmp_path / "edited.json")
    with pytest.raises(InputError, match="env that behaves differently"):
        add_results(read_contests("paper", "0:1"), [tmp_path / "edited.json"])


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_check_allows_for_last_digits_and_sees_an_edit_of_the_world(name, monkeypatch):
    ours, features = replay_figures(SCENARIOS[name], 0), episode.link_features

    def rounded_otherwise(*arguments):
        rng = np.random.default_rng(0)
        return [x + np.spacing(x) * rng.integers(-2, 3, x.shape) for x in features(*arguments)]

    monkeypatch.setattr(episode, "link_features", rounded_otherwise)
    theirs = replay_figures(SCENARIOS[name], 0)
    assert theirs != ours and disagreement(theirs, ours) is None
    fading = type(SCENARIOS[name].fading)
    draw = fading.draw
    monkeypatch.setattr(fading, "draw", lambda *arguments: 1.05 * draw(*arguments))
    assert disagreement(replay_figures(SCENARIOS[name], 0), ours)


def test_fresh_seeds_are_new_each_time_recorded_and_usable_on_a_leaderboard(tmp_path, capsys):
    scenario = SCENARIOS["large"].replace(episode_slots=2)
    omora_gym.save_scenario(scenario, tmp_path / "s.toml")
    common = ["--scenario", tmp_path / "s.toml", "--workers", 1, "--json"]
    path = tmp_path / "r.json"
    run_omora(capsys, "evaluate", "random", *common, "--seeds", "fresh", "-o", path)
    seeds = omora_gym.load_result(path).seeds
    assert len(seeds) == 20 and set(map(kind_of_seed, seeds)) == {
        "test"
    }  # so a trace replays its test stretch
    board = ["leaderboard", "--agents", "random", *common, "--seeds"]
    _, out, _ = run_omora(capsys, *board, f"{seeds[0]}:{seeds[-1] + 1}", "--add", path)
    added, played = json.loads(out)["agents"]
    assert added["score"] == played["score"]
    assert not set(json.loads(run_omora(capsys, *board, "fresh")[1])["seeds"]) & set(seeds)
    assert not set(evaluate("random", scenario, "fresh").seeds) & set(seeds)


def board_of(scenario, **agents):
    entries = [
        Entry(Result.from_episodes(name, {}, scenario, episodes([cost], [delay])), name)
        for name, (cost, delay) in agents.items()
    ]
    return Board("own", scenario, [0], *rank(entries, None, scenario))


def test_idling_does_not_win_where_the_penalties_vanish_and_the_table_says_why():
    scenario = omora_gym.Scenario(max_cpu_hz=0, kappa=1e-31, area_m=40, min_rate_bps=0)
    board = board_of(scenario, idle=(0, 500), late=(0.4, 3.5), tuned=(0.5, 3.02), quick=(0.9, 2))
    assert [row.name for row in board.rows] == ["tuned", "quick", "idle", "late"]
    assert board.rows[2].result.score < board.rows[0].result.score
    assert [note[:4] for note in ranking(board).notes if "far over" in note] == ["idle", "late"]
    none_within = board_of(scenario, idle=(0, 500), nearest=(0.4, 5))
    assert [row.name for row in none_within.rows] == ["nearest", "idle"]


@pytest.mark.parametrize(
    ("scenario", "order"),
    [(SCENARIOS["paper"], ["late", "far", "wasteful"]), (SHORT, ["late", "wasteful", "far"])],
)
def test_with_a_sound_penalty_the_score_decides_and_on_named_scenarios_always(scenario, order):
    board = board_of(scenario, late=(0.5, 4), far=(0.4, 9), wasteful=(5, 1))
    assert [row.name for row in board.rows] == order


class Unequal(omora_gym.Arrivals):
    mean_bits: float = 1e5

    def draw(self, stream, slots):
        return np.tile([0, 0.5e5, 2.5e5], (slots, 1))


def test_each_devices_delay_is_against_its_own_arrivals(recwarn):
    # Every bit is served in the slot after it arrived, so each delay is 1.
    result = evaluate(Steady, SHORT.replace(num_devices=3, arrivals=Unequal()), [0, 1])
    assert (result.worst_delay_slots, result.delay_slots) == pytest.approx((1, 1))
    assert not recwarn


def test_a_declared_mean_far_from_the_drawn_one_is_warned_of():
    scenario = SHORT.replace(num_devices=3, arrivals=Unequal(mean_bits=2e5))
    with pytest.warns(UserWarning, match=r"drew 1e\+05 bits .* 2e\+05"):
        evaluate(Steady, scenario, [0, 1])


def test_a_result_names_a_trace_without_its_folders_and_records_numpys_version():
    folder = Path(__file__).parents[1] / "samples" / "traces"
    scenario = omora_gym.load_scenario(folder / "stored-v1.toml").replace(episode_slots=3)
    table = evaluate(Steady, scenario, [0]).to_dict()
    assert "stored-v1.trace" in table["scenario"]["mobility"].values()
    assert "samples" not in json.dumps(table)
    assert table["numpy_version"] == np.__version__
