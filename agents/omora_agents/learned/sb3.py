"""Scoring a user's own Stable-Baselines3 model."""

import copy
import hashlib
import importlib
import inspect
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from omora_agents.learned.guided_env import GuidedEnv, guided_spaces
from omora_agents.learned.training_checks import check_training, with_trained_parameters
from omora_agents.learned.zips import load_model
from omora_agents.rules.guided.agent import GuidedAgent
from omora_agents.rules.guided.features import NUM_FEATURES, look_unscaled
from omora_agents.rules.guided.steering import NUM_KNOBS
from omora_agents.tuning.search import Knob
from omora_gym import spaces
from omora_gym.evaluation.adapting.env_adapters import layers
from omora_gym.evaluation.adapting.policies import is_a
from omora_gym.evaluation.adapting.setups import PLAIN, EnvMaker, Setup, WrapperError
from omora_gym.scenario import Scenario
from omora_gym.spaces import layout
from omora_gym.spaces.controls import ActionLayout
from omora_gym.support.errors import InputError

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
_MASKING = "sb3_contrib.common.maskable.utils"  # installed wherever a maskable model is
_ONLY_FOR_TRAINING = {"_logger", "rollout_buffer", "replay_buffer"}


class _Predictor:
    """A model's deterministic actions. A recurrent one keeps its state here."""

    def __init__(self, model: Any) -> None:
        self.name, self.model = type(model).__name__.lower(), model
        self.overridden = False
        if is_a(model, "stable_baselines3.common.base_class", "BaseAlgorithm"):
            self.overridden = not getattr(model.predict, "__module__", "").startswith(_LIBRARIES)
            # The policy alone acts, and unlike the model it holds no env and no open log.
            self.model = copy.copy(model) if self.overridden else model.policy
            vars(self.model).update(dict.fromkeys(_ONLY_FOR_TRAINING & vars(self.model).keys()))
        parameters = inspect.signature(self.model.predict).parameters
        open_ended = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        self._options = (
            {"deterministic": True} if open_ended or "deterministic" in parameters else {}
        )
        self.state: Any = None

    def __call__(self, inputs: Any, **options: Any) -> Any:
        memory = {} if self.state is None else {"state": self.state}
        outputs = self.model.predict(inputs, **self._options, **memory, **options)
        if isinstance(outputs, tuple):
            outputs, self.state = outputs
        return outputs

    def regrouped(self, inputs: np.ndarray, output_width: int) -> np.ndarray:
        """The outputs as rows, for inputs regrouped to the width that the model was trained on."""
        if (space := getattr(self.model, "observation_space", None)) is not None:
            inputs = inputs.reshape(-1, *space.shape)
            inputs = inputs[0] if self.overridden and len(inputs) == 1 else inputs
        return np.reshape(self(inputs), (-1, output_width))

    def settings(self) -> dict[str, Any]:
        policy = getattr(self.model, "policy", self.model)
        if not hasattr(policy, "parameters_to_vector"):
            return {}
        weights = policy.parameters_to_vector().tobytes()
        return {"weights_sha256": hashlib.sha256(weights).hexdigest()}


class ModelAgent:
    """A model on the env of a setup, or on the flat observation or each device's row of it."""

    plays_user_code = True

    def __init__(self, model: Any, scenario: Scenario, setup: Setup = PLAIN) -> None:
        self._predict, self.setup = _Predictor(model), setup
        self._action_size = ActionLayout(scenario).size
        self.name, self.settings = self._predict.name, self._predict.settings()
        self._is_plain = setup.is_plain(scenario)
        self._masked = _is_maskable(model)
        # The env's own masks allow every action. They are right only if the model was trained
        # with them, which its training env or the user's wrapper must show.
        trained_here = all(getattr(model, name, None) is not None for name in ("env", "_last_obs"))
        self._masks_known = trained_here or setup.wrapper is not None

    def attach_env(self, env: Any) -> None:
        if self._masked:
            masking = importlib.import_module(_MASKING)
            if not (self._masks_known and masking.is_masking_supported(env)):
                raise InputError(
                    "The model needs action masks: pass its ActionMasker in wrapper=, or "
                    "wrapper=lambda env: env if it had none."
                )
            self._masks = partial(masking.get_action_masks, env)

    def reset(self) -> None:
        self._predict.state = None

    def act(self, observation: Any) -> Any:
        if self._masked:
            return self._predict(observation, action_masks=self._masks())
        if not self._is_plain:
            return self._predict(observation)
        action = self._predict.regrouped(observation, self._action_size)
        return action.reshape(*observation.shape[:-1], -1)


class GuidedModelAgent(GuidedAgent):
    """A model that was trained on the guided env, and so sets the solver's four knobs."""

    batched = False  # torch rounds a row differently in batches of different sizes
    plays_user_code = True

    def __init__(self, model: Any, scenario: Scenario, V: float | None) -> None:
        self._predict = _Predictor(model)
        self.name = f"{self._predict.name}-guided"
        super().__init__(scenario, V, partial(self._predict.regrouped, output_width=NUM_KNOBS))

    def knob(self) -> Knob:
        in_batches = self.with_v(1.0)
        in_batches.batched = True
        return GuidedAgent.knob(in_batches)

    def reset(self) -> None:
        self._predict.state = None

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | self._predict.settings()


def from_model(model: Any, scenario: Scenario, V: float | None = None, setup: Setup = PLAIN) -> Any:
    """The agent that plays a model. Its spaces tell which env it was trained on."""
    if not hasattr(model, "observation_space"):
        return ModelAgent(
            model, scenario, next(setup.choices(scenario))[0] if setup.needs_env else setup
        )
    own = model.observation_space, model.action_space
    if not setup.is_plain(scenario):
        return _on_env(model, scenario, V, with_trained_parameters(model, setup))
    for rows in (scenario.num_devices, 1):
        if own == guided_spaces(rows):
            check_training(
                model, setup, None, lambda seen: look_unscaled(seen.reshape(-1, NUM_FEATURES))
            )
            return GuidedModelAgent(model, scenario, V)
    whole, device = (
        (spaces.observation_space(scenario, rows), spaces.action_space(scenario, rows))
        for rows in (None, 1)
    )
    if own not in (whole, device):
        raise _misfit(own, whole, scenario)
    _refuse_v(V)
    check_training(model, setup, None, partial(_marks_one_server, scenario))
    if own != whole and ActionLayout(scenario).of_network:  # this env plays their defaults
        setup = replace(setup, interface="sb3-devices")
    return ModelAgent(model, scenario, setup)


def load_zip(
    path: Path, trust_pickle: bool, setup: Setup, scenario: Scenario, V: float | None = None
) -> Any:
    """The agent of a zip that `model.save` wrote."""
    return from_model(load_model(path, trust_pickle), scenario, V, setup)


def _on_env(model: Any, scenario: Scenario, V: float | None, setup: Setup) -> ModelAgent:
    """The model on the first interface whose spaces, behind the wrapper, are its own."""
    own = model.observation_space, model.action_space
    tries: list[dict[str, EnvMaker] | None] = [None] if V is None else []  # None: the usual envs
    knobs = (NUM_KNOBS,), (scenario.num_devices * NUM_KNOBS,)
    may_be_guided = setup.has_plain_kinds(scenario) and not setup.interface
    if may_be_guided and (V is not None or own[1].shape in knobs):
        tries.append({"guided": partial(GuidedEnv, V=V), "guided-devices": partial(_devices, V=V)})
    if not tries:
        _refuse_v(V)
    errors = []
    for guided in tries:
        try:
            for choice, adapter in setup.choices(scenario, guided):
                if adapter.spaces() != own:
                    errors.append(_misfit(own, adapter.spaces(), scenario))
                    continue
                check_training(model, choice, adapter.env)
                agent = ModelAgent(model, scenario, choice)
                if guided:
                    agent.name += "-guided"
                    agent.settings["V"] = next(x.V for x in layers(adapter.env) if "V" in vars(x))
                return agent
        except WrapperError as error:
            errors.append(error)
    raise errors[0]


def _devices(**arguments: Any) -> Any:
    """The guided env with a row for each device. It needs Stable-Baselines3."""
    from omora_agents.learned.guided_vec_env import GuidedVecEnv

    return GuidedVecEnv(**arguments)


def _misfit(
    own: tuple[gym.Space, ...], given: tuple[gym.Space, ...], scenario: Scenario
) -> InputError:
    which = 1 if own[1] != given[1] else 0
    what = ("observation", "action")[which]
    theirs, ours = (" ".join(str(pair[which]).split())[:90] for pair in (own, given))
    return InputError(
        f"The model does not fit {scenario.num_devices} devices and {scenario.num_servers} servers "
        f"as they are offered: its {what} space is {theirs}, and the env's is {ours}. Give the "
        "scenario, action= and observation= that it was trained on. If it was trained behind "
        "wrappers, pass wrapper=f (--wrapper module:f), where f(env) returns the wrapped env."
    )


def _refuse_v(V: float | None) -> None:
    if V is not None:
        raise InputError("The model is not guided, so it takes no V.")


def _is_maskable(model: Any) -> bool:
    policy = getattr(model, "policy", model)
    return is_a(policy, "sb3_contrib.common.maskable.policies", "MaskableActorCriticPolicy")


def _marks_one_server(scenario: Scenario, observations: np.ndarray) -> bool:
    rows = observations.reshape(-1, spaces.observation_width(scenario))
    marks = rows[:, layout.columns(layout.PREVIOUS, scenario.num_servers)]
    return bool((marks.sum(axis=1) == 1).all())
