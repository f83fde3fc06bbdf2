"""Opening the zip of a Stable-Baselines3 or sb3-contrib model, which does not name its class."""

import importlib
import json
import zipfile
from pathlib import Path
from typing import Any

from omora_gym.support.errors import InputError, import_extra
from omora_gym.support.files import check_input, check_trusted

# Each algorithm by a setting that it stores and that none below it does.
_BY_SETTING = {
    "n_delta": "sb3_contrib:ARS",
    "cg_max_steps": "sb3_contrib:TRPO",
    "top_quantiles_to_drop_per_net": "sb3_contrib:TQC",
    "n_quantiles": "sb3_contrib:QRDQN",
    "exploration_fraction": "stable_baselines3:DQN",
    "target_entropy": "stable_baselines3:SAC",
    "policy_delay": "stable_baselines3:TD3",
    "clip_range": "stable_baselines3:PPO",
    "normalize_advantage": "stable_baselines3:A2C",
}


def load_model(path: Path, trust_pickle: bool) -> Any:
    """The model that `model.save` wrote."""
    check_input(path)
    check_trusted(path, trust_pickle)
    import_extra("stable_baselines3", "train")
    try:
        with zipfile.ZipFile(path) as archive:
            module, name = _algorithm(json.loads(archive.read("data"))).split(":")
        return getattr(importlib.import_module(module), name).load(path, device="cpu")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "sb3_contrib":
            raise InputError(f"{path} is a {name} model. Run: pip install sb3-contrib") from None
        raise InputError(
            f"{path} is not a model of Stable-Baselines3 or sb3-contrib that can be loaded: {error}"
        ) from error


def _algorithm(data: dict[str, Any]) -> str:
    if "target_entropy" in data and "policy_delay" in data:
        return "sb3_contrib:CrossQ"
    policy = json.dumps(data["policy_class"])
    if "sb3_contrib.common.maskable" in policy:
        return "sb3_contrib:MaskablePPO"
    if "sb3_contrib.common.recurrent" in policy:
        return "sb3_contrib:RecurrentPPO"
    # DDPG is TD3 without its delay and its smoothing.
    if data.get("policy_delay") == 1 and data.get("target_noise_clip") == 0:
        return "stable_baselines3:DDPG"
    for setting, algorithm in _BY_SETTING.items():
        if setting in data:
            return algorithm
    raise ValueError("its algorithm is unknown. Load it yourself, and pass the model")
