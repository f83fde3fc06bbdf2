"""The import paths of earlier releases. Each gives the module that now holds its names."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    f"omora_gym.{old}": f"omora_gym.{folder}.{old.rpartition('.')[2]}"
    for folder, names in {
        "support": "documents errors files plugins progress seeds settings threads",
        "scenario": "catalogue prices world.kinds",
        "spaces": "layout",
        "slot": "simulator",
        "envs": "rewards",
        "world": "traces.coverage",
        "world.replay": "traces.mobility traces.timeline traces.tracks",
    }.items()
    for old in names.split()
} | {
    "omora_gym.scenario_file": "omora_gym.scenario.files",
    "omora_gym.world.model": "omora_gym.world.interface",
    "omora_agents.allocation": "omora_gym.allocation",
    "omora_agents.aware": "omora_agents.rules.aware",
    "omora_agents.baselines": "omora_agents.rules.baselines",
    "omora_agents.exact": "omora_agents.rules.exact",
    "omora_agents.learned.guided": "omora_agents.rules.guided.agent",
    "omora_agents.omora": "omora_agents.rules.omora",
    "omora_agents.rounding": "omora_agents.rules.sdp.rounding",
    "omora_agents.sdp": "omora_agents.rules.sdp.association",
    "omora_agents.sdp_agent": "omora_agents.rules.sdp.agent",
    "omora_agents.sdp_check": "omora_agents.rules.sdp.check",
    "omora_agents.tuned": "omora_agents.rules.tuned",
}


class MovedModules(MetaPathFinder, Loader):
    """An entry for `sys.meta_path`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:  # type: ignore[override]
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])
