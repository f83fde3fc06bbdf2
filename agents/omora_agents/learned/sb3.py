"""Scoring a user's own Stable-Baselines3 model."""

import hashlib
import json
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from omora_agents.learned.features import NUM_FEATURES, look_unscaled
from omora_agents.learned.guided import GuidedAgent
from omora_agents.learned.steering import NUM_KNOBS
from omora_gym import spaces
from omora_gym.scenario import Scenario
from omora_gym.spaces import layout
from omora_gym.support.errors import InputError, import_extra
from omora_gym.support.files import check_input


class _Predictor:
    """A model's deterministic actions, for inputs regrouped to the width that it was trained on."""

    def __init__(self, model: Any, output_width: int) -> None:
        self.name = type(model).__name__.lower()
        # The policy alone acts, and unlike the model it holds no env and no open log.
        self.policy = getattr(model, "policy", model)
        space = getattr(model, "observation_space", None)
        self._shape = (-1, *space.shape) if space is not None else None
        self._output_width = output_width
        self.state: Any = None  # of a recurrent policy

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        inputs = inputs.reshape(self._shape) if self._shape else inputs
        memory = {} if self.state is None else {"state": self.state}
        outputs, self.state = self.policy.predict(inputs, deterministic=True, **memory)
        return np.reshape(outputs, (-1, self._output_width))

    def settings(self) -> dict[str, Any]:
        if not hasattr(self.policy, "parameters_to_vector"):
            return {}
        weights = self.policy.parameters_to_vector().tobytes()
        return {"weights_sha256": hashlib.sha256(weights).hexdigest()}


class ModelAgent:
    """A model trained on the env's own spaces, or on one device's rows of them."""

    def __init__(self, model: Any, scenario: Scenario) -> None:
        self._predict = _Predictor(model, scenario.num_devices * spaces.action_width(scenario))
        self.name, self.settings = self._predict.name, self._predict.settings()

    def reset(self) -> None:
        self._predict.state = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self._predict(observation).reshape(*observation.shape[:-1], -1)


class GuidedModelAgent(GuidedAgent):
    """A model trained on the guided problem."""

    batched = False  # torch rounds a row differently in batches of different sizes

    def __init__(self, model: Any, scenario: Scenario, V: float | None) -> None:
        self._predict = _Predictor(model, NUM_KNOBS)
        self.name = f"{self._predict.name}-guided"
        super().__init__(scenario, V, self._predict)

    def default_v(self) -> float:
        fast = self.with_v(1.0)
        fast.batched = True
        return GuidedAgent.default_v(fast)

    def reset(self) -> None:
        self._predict.state = None

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | self._predict.settings()


def from_model(model: Any, scenario: Scenario, V: float | None = None) -> Any:
    """The agent that plays a model. Its spaces tell which problem it was trained on."""
    if not hasattr(model, "observation_space"):
        return ModelAgent(model, scenario)
    shapes = model.observation_space.shape, model.action_space.shape
    devices, width = scenario.num_devices, spaces.observation_width(scenario)
    for rows in (devices, 1):
        if shapes == ((rows * NUM_FEATURES,), (rows * NUM_KNOBS,)):
            _refuse_rescaled(model, NUM_FEATURES, look_unscaled)
            return GuidedModelAgent(model, scenario, V)
        if shapes == ((rows * width,), (rows * spaces.action_width(scenario),)):
            if V is not None:
                raise InputError("The model is not guided, so it takes no V.")
            marks = layout.columns(layout.PREVIOUS, scenario.num_servers)
            _refuse_rescaled(model, width, partial(_are_one_hot, marks))
            return ModelAgent(model, scenario)
    raise InputError(
        f"The model maps shape {shapes[0]} to {shapes[1]}, which does not fit {devices} devices "
        f"and {scenario.num_servers} servers. Score it on the scenario that it was trained on."
    )


def _are_one_hot(columns: slice, rows: np.ndarray) -> bool:
    return bool((rows[:, columns].sum(axis=1) == 1).all())


def _refuse_rescaled(model: Any, width: int, unscaled: Callable[[np.ndarray], bool]) -> None:
    """A saved model has lost its normaliser, but the last observations that it saw give it away."""
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    seen = getattr(model, "_last_obs", None)
    rescaled = isinstance(seen, np.ndarray) and not unscaled(seen.reshape(-1, width))
    if rescaled or (normaliser is not None and normaliser.norm_obs):
        raise InputError(
            "The model was trained on rescaled observations, as from VecNormalize. Score a class "
            "whose act() rescales them, or train with norm_obs=False: they are scaled already."
        )


def load_zip(path: Path, scenario: Scenario, trust_pickle: bool, V: float | None = None) -> Any:
    """The agent of a zip that `model.save` wrote."""
    check_input(path)
    if trust_pickle is not True:
        raise InputError(
            f"{path} holds pickles, and opening it can run any code. If you trust it, "
            "add --trust-pickle (in Python, trust_pickle=True)."
        )
    sb3 = import_extra("stable_baselines3", "train")
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        if "target_entropy" in data:
            algorithm = sb3.SAC
        elif "policy_delay" in data:
            algorithm = sb3.TD3
        else:
            algorithm = sb3.PPO if "clip_range" in data else sb3.A2C
        model = algorithm.load(path, device="cpu")
    except Exception as error:
        raise InputError(
            f"{path} is not a PPO, A2C, SAC or TD3 model that can be loaded: {error}"
        ) from error
    return from_model(model, scenario, V)
