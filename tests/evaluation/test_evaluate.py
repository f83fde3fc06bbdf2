import random

import gymnasium as gym
import numpy as np
import pytest
from evaluation_helpers import SHORT, Fragile, Locked, Moody, Steady, figures

import omora_agents
from omora_agents.entry import enter
from omora_gym import InputError, evaluate
from omora_gym.evaluation import AgentError
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.pool import run_tasks
from omora_gym.evaluation.playing.runner import Job, run_jobs


def test_a_steady_cpu_costs_what_the_cubic_law_says():
    result = evaluate(Steady, SHORT, range(3), share=0.5)
    assert result.service_cost == pytest.approx(10 * 1e-28 * (0.5 * 2.15e9) ** 3)
    assert (result.radio_cost, result.migrations, result.over_budget) == (0, 0, False)
    assert (result.agent, result.settings, result.seeds) == ("Steady", {"share": 0.5}, [0, 1, 2])


def test_the_cost_is_minus_the_mean_reward_of_a_plain_gymnasium_loop():
    agent, rewards = omora_agents.make("omora", SHORT, V=3e13), []
    env = gym.make("OMORA-v0", scenario=SHORT)
    for seed in (7, 2):
        observation, _ = env.reset(seed=seed)
        for _ in range(SHORT.episode_slots):
            observation, reward, *_ = env.step(agent.act(observation))
            rewards.append(reward)
    result = evaluate("omora", SHORT, [7, 2], V=3e13)
    assert result.service_cost == pytest.approx(-np.mean(rewards))
    assert (result.agent, result.settings) == ("omora", {"V": 3e13})


@pytest.mark.parametrize("agent", [Steady(SHORT), lambda s: Steady(s), "evaluation_helpers:Steady"])
def test_an_instance_a_factory_and_a_reference_score_as_the_class_does(agent):
    assert figures(evaluate(agent, SHORT, range(2))) == figures(evaluate(Steady, SHORT, range(2)))


def test_a_stable_baselines3_model_scores_as_its_deterministic_predictions_do():
    sb3 = pytest.importorskip("stable_baselines3")
    env = gym.make("OMORA-v0", scenario=SHORT)
    model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)

    class ByHand:
        def act(self, observation):
            return model.predict(observation, deterministic=True)[0]

    assert enter(model, SHORT, {}).fresh  # so it can go to workers, even straight from training
    score = evaluate(model, SHORT, range(2)).score
    assert score == pytest.approx(evaluate(ByHand(), SHORT, range(2)).score)


@pytest.mark.parametrize("slots", [2, 12])
def test_the_time_of_a_decision_leaves_out_the_first_which_may_compile(monkeypatch, slots):
    clock_s = [0.0]

    class Compiling(Steady):
        def act(self, observation):
            clock_s[0] += 0.25 if clock_s[0] else 100
            return super().act(observation)

    monkeypatch.setattr("time.perf_counter", lambda: clock_s[0])
    assert evaluate(Compiling, SHORT.replace(episode_slots=slots), [0]).decision_s == 0.25


def test_the_default_seeds_are_the_test_seeds():
    assert evaluate("random", SHORT).seeds == list(range(200))


@pytest.mark.parametrize("agent", [Moody, Locked])
def test_an_episode_does_not_depend_on_those_before_it(agent):
    assert figures(evaluate(agent, SHORT, range(4)))[3:] == figures(evaluate(agent, SHORT, [3]))


def test_the_callers_agent_and_global_generators_are_left_as_they_were():
    agent, state = Moody(SHORT), random.getstate()
    evaluate(agent, SHORT, range(2))
    assert (agent.steps, random.getstate()) == (0, state)


def test_an_instance_that_cannot_be_copied_plays_here_but_not_in_workers():
    agent = Locked(SHORT)
    evaluate(agent, SHORT, range(2))
    assert agent.steps == 24
    with pytest.raises(InputError, match="Give its class"):
        evaluate(agent, SHORT, range(2), workers=2)


def test_workers_give_the_same_numbers_and_outlive_an_agent_that_fails_or_crashes(capfd):
    def jobs(*agents):
        return [Job(enter(a, SHORT, kw), SHORT, list(range(n))) for a, kw, n in agents]

    sound = [(Moody, {}, 5), (Locked, {}, 3), ("omora", {"V": 3e13}, 60)]
    failing = [(Fragile, {}, 6), (Fragile, {"fatal": True}, 4)]
    raised, crashed, *results = run_jobs(jobs(*failing, *sound), Checkpoints(False), workers=2)
    output = capfd.readouterr()
    assert (output.out, output.err.count("moody speaks")) == ("", 8)
    assert (raised.seed, raised.slot) == (3, 5)
    assert "seed 3" in str(crashed) and "exited with code 7" in str(crashed)
    alone = run_jobs(jobs(*sound), Checkpoints(False), workers=1)
    assert list(map(figures, results)) == list(map(figures, alone))
    assert [r.intervals["score"] for r in results] == [r.intervals["score"] for r in alone]


def test_a_failure_names_its_seed_slot_cause_and_line():
    message = r"seed 3, slot 5: KeyError: 'no such plan' \(evaluation_helpers.py, line \d+\)"
    with pytest.raises(AgentError, match=message) as caught:
        evaluate(Fragile, SHORT, range(6))
    assert isinstance(caught.value.__cause__, KeyError)


def test_a_tasks_error_is_raised_unless_it_is_asked_for():
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda x: 1 / x, [1, 0]))
    [(_, error), last] = run_tasks(lambda x: 1 / x, [0, 4], yield_errors=True)
    assert (type(error), last) == (ZeroDivisionError, (1, 0.25))


@pytest.mark.parametrize(
    ("agent", "options", "message"),
    [
        ("omoraa", {}, "Did you mean 'omora'"),
        (object(), {}, "needs act"),
        (lambda scenario: 3, {}, "needs act"),
        (lambda scenario: 1 / 0, {}, "ZeroDivisionError"),
        ("evaluation_helpers:Steady", {"share": "half"}, "Building .* TypeError"),
        (Steady(SHORT), {"V": 1}, "already built"),
        (Steady, {"workers": 0}, "workers must be from 1"),
        (Steady, {"seeds": []}, "no seeds"),
        (Steady, {"seeds": [1, 1]}, "repeated"),
        (Steady, {"name": ""}, "name is text"),
    ],
)
def test_bad_input_is_refused_with_its_cause(agent, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(agent, SHORT, **options)
