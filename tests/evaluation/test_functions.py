"""Functions of the observation are agents, and functions of the scenario build them."""

import numpy as np
import pytest
from evaluation_helpers import SHORT, Steady, figures

from omora_gym import InputError, evaluate

ACTION = Steady(SHORT).act(None)


@pytest.mark.parametrize(
    "function",
    [
        lambda observation: ACTION,
        lambda x: ACTION,
        lambda s: ACTION + 0 * s[:50],
        lambda s: Steady(s),
        lambda state: Steady(state),
        lambda scenario: lambda x: ACTION,
        lambda *arguments: Steady(*arguments),
    ],
)
def test_a_policy_and_a_builder_are_told_apart(function):
    assert figures(evaluate(function, SHORT, [0, 1])) == figures(evaluate(Steady, SHORT, [0, 1]))


def test_neither_the_trial_call_nor_an_earlier_episode_leaves_a_trace_in_a_closure():
    calls = []

    def slowing(x):
        calls.append(x)
        return np.full(50, 1 / len(calls))

    class Slowing:
        calls = 0

        def act(self, observation):
            self.calls += 1
            return np.full(50, 1 / self.calls)

    assert figures(evaluate(slowing, SHORT, [0, 1])) == figures(evaluate(Slowing(), SHORT, [0, 1]))


def test_settings_go_to_a_function_of_the_observation():
    result = evaluate(lambda obs, share: Steady(SHORT, share).act(obs), SHORT, [0], share=0.3)
    assert figures(result) == figures(evaluate(Steady, SHORT, [0], share=0.3))


def test_a_function_that_is_neither_is_refused_with_both_causes():
    with pytest.raises(InputError, match=r"'Scenario' .* 'typo'.*observation .* 'numpy.ndarray'"):
        evaluate(lambda s: s.typo, SHORT, [0])


def test_a_torch_module_plays_in_eval_mode_and_is_left_as_it_was():
    torch = pytest.importorskip("torch")
    torch.manual_seed(0)
    linear = torch.nn.Linear(140, 50)
    module = torch.nn.Sequential(linear, torch.nn.Dropout(0.5))
    weight, bias = linear.weight.detach().numpy(), linear.bias.detach().numpy()
    expected = evaluate(lambda obs: weight @ obs + bias, SHORT, [0, 1]).service_cost
    for agent in (module, lambda scenario: module, lambda x: linear(torch.as_tensor(x))):
        assert evaluate(agent, SHORT, [0, 1]).service_cost == pytest.approx(expected, rel=1e-5)
    assert module.training
