"""Running statistics of the observation: those of training, and never updated while scoring."""

import pickle
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from omora_gym.evaluation.adapting.env_adapters import layers
from omora_gym.evaluation.adapting.policies import is_a
from omora_gym.support.errors import InputError, import_extra
from omora_gym.support.files import PathLike, check_input, check_trusted

_VEC_ENVS = "stable_baselines3.common.vec_env"


def is_vec_normalize(value: Any) -> bool:
    """Whether it is Stable-Baselines3's `VecNormalize`."""
    return is_a(value, _VEC_ENVS, "VecNormalize")


@dataclass(frozen=True)
class Normaliser:
    """A `VecNormalize` as a wrapper. Its pickle holds its statistics, and not its env."""

    pickled: bytes

    @classmethod
    def load(cls, path: PathLike, trust_pickle: bool) -> "Normaliser":
        """The normaliser that `VecNormalize.save` wrote."""
        path = check_input(path)
        check_trusted(path, trust_pickle)
        import_extra(_VEC_ENVS, "train")
        pickled = path.read_bytes()
        try:
            found = pickle.loads(pickled)
        except Exception as error:
            raise InputError(f"{path} is not a saved VecNormalize: {error!r}") from None
        if not is_vec_normalize(found):
            raise InputError(f"{path} holds a {type(found).__name__}, not a VecNormalize.")
        return cls(pickled)

    def __call__(self, env: Any) -> Any:
        if not is_a(env, _VEC_ENVS, "VecEnv"):
            raise InputError("VecNormalize wraps a VecEnv")
        normaliser = pickle.loads(self.pickled)
        normaliser.set_venv(env)
        return normaliser


def freeze_normalisers(env: Any) -> None:
    """Stop the env's normalisers from learning, and refuse one that has learned nothing."""
    for layer in layers(env):
        if is_vec_normalize(layer) and layer.norm_obs:
            layer.training = False
            way_out = "Pass the trained one as the wrapper, or return VecNormalize.load(FILE, env)"
        elif isinstance(
            layer, gym.wrappers.NormalizeObservation | gym.wrappers.vector.NormalizeObservation
        ):
            layer.update_running_mean = False
            way_out = "In the wrapper, set its obs_rms to the trained one's"
        else:
            continue
        means = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
        if any(mean.count < 1 for mean in means):
            raise InputError(
                f"The wrapper's {type(layer).__name__} is new, and lacks the statistics that the "
                f"policy was trained with. {way_out}."
            )
