"""OMORA Gym: mobility-aware task offloading in edge computing, as Gymnasium environments."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from omora_gym.registration import ENV_IDS, register_envs
from omora_gym.support.errors import InputError
from omora_gym.support.moved import MovedModules
from omora_gym.version import __version__

if TYPE_CHECKING:
    from omora_agents.evaluation import evaluate as evaluate
    from omora_gym.envs.multiagent import OmoraParallelEnv as OmoraParallelEnv
    from omora_gym.envs.multiagent import parallel_env as parallel_env
    from omora_gym.envs.rewards import DriftPlusPenaltyReward as DriftPlusPenaltyReward
    from omora_gym.envs.rewards import ShapedReward as ShapedReward
    from omora_gym.envs.sb3 import OmoraDeviceVecEnv as OmoraDeviceVecEnv
    from omora_gym.envs.sb3 import OmoraVecEnv as OmoraVecEnv
    from omora_gym.envs.single import OmoraEnv as OmoraEnv
    from omora_gym.envs.vector import OmoraVectorEnv as OmoraVectorEnv
    from omora_gym.evaluation import Result as Result
    from omora_gym.evaluation import compare as compare
    from omora_gym.evaluation import load_result as load_result
    from omora_gym.scenario import Scenario as Scenario
    from omora_gym.scenario.catalogue import SCENARIOS as SCENARIOS
    from omora_gym.scenario.files import load_scenario as load_scenario
    from omora_gym.scenario.files import save_scenario as save_scenario
    from omora_gym.scenario.objective import Objective as Objective
    from omora_gym.slot.interface import Association as Association
    from omora_gym.slot.interface import Part as Part
    from omora_gym.slot.interface import Power as Power
    from omora_gym.slot.interface import Radio as Radio
    from omora_gym.slot.interface import Servers as Servers
    from omora_gym.slot.state import Slot as Slot
    from omora_gym.slot.work import Work as Work
    from omora_gym.spaces import decode_observation as decode_observation
    from omora_gym.spaces import encode_action as encode_action
    from omora_gym.spaces.actions import DiscreteAction as DiscreteAction
    from omora_gym.spaces.controls import Choice as Choice
    from omora_gym.spaces.controls import Control as Control
    from omora_gym.spaces.interface import Action as Action
    from omora_gym.spaces.interface import Observation as Observation
    from omora_gym.spaces.layout import Column as Column
    from omora_gym.spaces.offload import OffloadAction as OffloadAction
    from omora_gym.support.threads import set_threads as set_threads
    from omora_gym.world.interface import Arrivals as Arrivals
    from omora_gym.world.interface import Fading as Fading
    from omora_gym.world.interface import Links as Links
    from omora_gym.world.interface import Mobility as Mobility
    from omora_gym.world.interface import PathLoss as PathLoss
    from omora_gym.world.interface import Shadowing as Shadowing
    from omora_gym.world.interface import Stream as Stream

# Names are imported on first use, so that the command line starts without Numba.
_CORE = {
    "SCENARIOS": "scenario.catalogue",
    "OmoraEnv": "envs.single",
    "OmoraVectorEnv": "envs.vector",
    "Result": "evaluation",
    "compare": "evaluation",
    "load_result": "evaluation",
    "DriftPlusPenaltyReward": "envs.rewards",
    "ShapedReward": "envs.rewards",
    "Scenario": "scenario",
    "Objective": "scenario.objective",
    "load_scenario": "scenario.files",
    "save_scenario": "scenario.files",
    "decode_observation": "spaces",
    "encode_action": "spaces",
    "set_threads": "support.threads",
    "Arrivals": "world.interface",
    "Fading": "world.interface",
    "Links": "world.interface",
    "Mobility": "world.interface",
    "PathLoss": "world.interface",
    "Shadowing": "world.interface",
    "Stream": "world.interface",
    "Part": "slot.interface",
    "Association": "slot.interface",
    "Radio": "slot.interface",
    "Servers": "slot.interface",
    "Power": "slot.interface",
    "Work": "slot.work",
    "Slot": "slot.state",
    "Column": "spaces.layout",
    "Control": "spaces.controls",
    "Choice": "spaces.controls",
    "Action": "spaces.interface",
    "Observation": "spaces.interface",
    "DiscreteAction": "spaces.actions",
    "OffloadAction": "spaces.offload",
}
# These stay out of `__all__` and `dir()`, so that `import *` and `help()` work without the extras.
_NEED_AN_EXTRA = {
    "OmoraParallelEnv": "envs.multiagent",
    "parallel_env": "envs.multiagent",
    "OmoraVecEnv": "envs.sb3",
    "OmoraDeviceVecEnv": "envs.sb3",
}

_MODULES = {name: f"{__name__}.{module}" for name, module in (_CORE | _NEED_AN_EXTRA).items()}
# `evaluate` finds agents by name, so the package of the agents defines it. Nothing here calls it.
_MODULES["evaluate"] = "omora_agents.evaluation"

__all__ = ["ENV_IDS", "InputError", "__version__", "evaluate"]
__all__ += list(_CORE)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


sys.meta_path.append(MovedModules())
register_envs()
