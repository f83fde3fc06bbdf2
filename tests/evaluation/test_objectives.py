import numpy as np
import pytest
from evaluation_helpers import SHORT, Steady

import omora_gym
from omora_gym import InputError, Objective, compare, evaluate, load_result, load_scenario


class Watts(omora_gym.Part):
    def report(self, slot, state):
        return {"watts": slot.power_w, "megabits": slot.rate_bps / 1e6}


class MostWork(Objective):
    """The greatest rate, within a limit on each device's power."""

    limit_w: float = 0.2

    def score(self, figures, scenario):
        return -max(figures["megabits"], 0.0) + 0.01 * figures["delay_p99_slots"]

    def limits(self, scenario):
        return {"worst_watts": self.limit_w, "migrations": 100}


SCENARIO = SHORT.replace(parts=[Watts], objective=MostWork)


def test_the_cost_objective_is_the_mean_service_cost_with_no_budget():
    usual = evaluate(Steady, SHORT, range(3), share=0)
    result = evaluate(Steady, SHORT.replace(objective="cost"), range(3), share=0)
    assert result.score == result.service_cost == usual.service_cost < usual.score
    assert usual.over_budget and not result.over_budget


def test_a_users_score_reads_the_figures_and_its_limits_are_checked(tmp_path):
    slow, fast = (evaluate(Steady, SCENARIO, range(6), share=share) for share in (0.5, 1))
    assert slow.score == pytest.approx(-slow.figures["megabits"] + 0.01 * slow.delay_p99_slots)
    assert slow.intervals["score"][0] < slow.score < slow.intervals["score"][1]
    assert fast.figures["worst_watts"] == pytest.approx(1e-28 * 2.15e9**3)
    assert (slow.broken_limits, fast.broken_limits) == ([], ["worst_watts"])
    fast.save(tmp_path / "fast.json")
    assert load_result(tmp_path / "fast.json") == fast
    difference = compare(fast, slow)
    assert (
        difference.interval[1] < 0 and difference.relative is difference.relative_interval is None
    )


def test_an_objective_comes_from_a_scenario_file_and_changes_the_hash(tmp_path):
    omora_gym.save_scenario(SCENARIO.replace(objective={"limit_w": 1}), tmp_path / "s.toml")
    loaded = load_scenario(tmp_path / "s.toml")
    assert loaded.objective == MostWork(limit_w=1) and loaded.digest != SCENARIO.digest


def test_limits_alone_keep_the_default_score():
    class Limited(Objective):
        def limits(self, scenario):
            return {"delay_p95_slots": 1}

    usual, limited = (
        evaluate(Steady, SHORT.replace(objective=o), [0, 1]) for o in ("score", Limited)
    )
    assert (limited.score, limited.broken_limits) == (usual.score, ["delay_p95_slots"])


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("score", lambda self, figures, scenario: np.nan, "score must give one finite number"),
        ("score", lambda self, figures, scenario: [1, 2], "score must give one finite number"),
        ("score", lambda self, figures, scenario: figures["wats"], "score.*'wats'.*'watts'"),
        ("score", lambda self, figures, scenario: 1 / 0, "score failed: ZeroDivisionError"),
        ("limits", lambda self, scenario: {"wats": 1}, "limits.*'wats'.*'watts'"),
        ("limits", lambda self, scenario: {"watts": np.nan}, "limits must give a dict"),
        ("limits", lambda self, scenario: ["watts"], "limits must give a dict"),
    ],
)
def test_a_wrong_objective_is_named_with_its_method(method, body, message):
    wrong = type("Wrong", (Objective,), {method: body, "__module__": __name__})
    with pytest.raises(InputError, match=f"Wrong.{message}"):
        evaluate(Steady, SCENARIO.replace(objective=wrong), range(2))


def test_a_figure_with_no_value_is_not_called_unknown():
    class Quick(omora_gym.Objective):
        def score(self, figures, scenario):
            return figures["task_delay_slots"]

    fields = {"episode_slots": 3, "deadline_slots": 1, "objective": Quick()}
    for name, why in ("tasks", "no task finished"), ("paper", "the work is a fluid"):
        with pytest.raises(InputError, match=why):
            evaluate("random", omora_gym.SCENARIOS[name].replace(**fields), [0])
