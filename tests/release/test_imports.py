"""Imports point one way, and lead only to libraries that are declared."""

import ast
import importlib
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from release_helpers import ROOT

PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
CORE, EXTRAS = PYPROJECT["project"]["dependencies"], PYPROJECT["project"]["optional-dependencies"]
LAYERS = ["omora_gym", "agents/omora_agents", "train/omora_train"]  # the lowest first
PACKAGES = [Path(layer).name for layer in LAYERS]
DISTRIBUTIONS = {"PIL": "pillow", "distributed": "dask"}


def imports(layer):
    """Each file with each top-level name that it imports, inside functions too."""
    for path in sorted((ROOT / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name.partition(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield path, node.module.partition(".")[0]


def names(requirements):
    return {canonicalize_name(Requirement(text).name) for text in requirements}


def test_the_wheel_holds_the_three_packages_and_each_is_typed():
    assert PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"] == LAYERS
    assert all((ROOT / layer / "py.typed").is_file() for layer in LAYERS)


@pytest.mark.parametrize("height", range(len(LAYERS) - 1))
def test_no_package_imports_one_above_it(height):
    found = list(imports(LAYERS[height]))
    upward = [each for each in found if each[1] in PACKAGES[height + 1 :]]
    # `omora_gym.evaluate` is defined among the agents, and only named again at the top.
    assert found and upward in ([], [(ROOT / "omora_gym/__init__.py", "omora_agents")])


FOLDERS = [
    *("version", "registration", "support", "compiler", "physics", "allocation", "assignment"),
    *("scenario", "spaces", "world", "slot", "viewer", "envs", "evaluation", "traces"),
]


def test_no_folder_of_omora_gym_imports_one_after_it():
    upward = []
    for path in set((ROOT / "omora_gym").rglob("*.py")) - {ROOT / "omora_gym/__init__.py"}:
        own = FOLDERS.index(Path(path.relative_to(ROOT).parts[1]).stem)
        tree = ast.parse(path.read_bytes())
        for node in tree.body:
            if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
                node.body = []  # an annotation may name a later folder's class
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("omora_gym"):
                folders = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                upward += [(path, each) for each in folders if FOLDERS.index(each) > own]
    assert upward == []


def test_the_import_paths_of_the_first_release_give_the_moved_modules():
    from omora_gym.support import moved

    for old, new in moved._MOVED.items():
        assert importlib.import_module(old) is importlib.import_module(new)


@pytest.mark.parametrize("layer", LAYERS)
def test_every_imported_library_is_declared(layer):
    declared = names([*CORE, *EXTRAS["train"], *EXTRAS["multiagent"], *EXTRAS["cluster"]])
    outside = {name for _, name in imports(layer)} - {*PACKAGES, *sys.stdlib_module_names}
    assert {canonicalize_name(DISTRIBUTIONS.get(name, name)) for name in outside} <= declared


def test_every_requirement_is_pinned_within_its_range():
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    pairs = (line.split("==") for line in lines if "==" in line)
    pins = {canonicalize_name(name): version for name, version in pairs}
    for text in [*CORE, *(text for extra in EXTRAS.values() for text in extra)]:
        requirement = Requirement(text)
        if requirement.name != PYPROJECT["project"]["name"]:
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier, text


def test_help_loads_no_slow_library():
    command = [sys.executable, "-X", "importtime", "-m", "omora_train", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"cvxpy", "matplotlib", "numba", "polars", "pydantic", "scipy", "torch"}
