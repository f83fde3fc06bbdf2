"""Imports point one way, and lead only to libraries that are declared."""

import ast
import importlib
import re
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


# "package.module" or "module:name", as `importlib` and Gymnasium's registry take them.
REFERENCE = re.compile(r"(omora_(?:gym|agents|train)(?:(?:\.\w+)+|(?=:)))(?::[\w.]+)?")
# These files are tables of names that are loaded on first use, so they may name any module.
TABLES = ("__init__.py", "registration.py", "support/moved.py", "scenario/kinds.py")


def modules_named(source, annotations=True):
    """The modules that some code imports: inside functions too, and through strings."""
    tree = ast.parse(source)
    for node in () if annotations else tree.body:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            node.body = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module in PACKAGES:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif isinstance(node, ast.Constant) and (found := REFERENCE.fullmatch(str(node.value))):
            yield found[1]


def imports(layer, annotations=True):
    """Each file of a package, with each module that it imports."""
    for path in sorted((ROOT / layer).rglob("*.py")):
        file = path.relative_to(ROOT / layer).as_posix()
        yield from ((file, name) for name in modules_named(path.read_bytes(), annotations))


def names(requirements):
    return {canonicalize_name(Requirement(text).name) for text in requirements}


def test_the_wheel_holds_the_three_packages_and_each_is_typed():
    assert PYPROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"] == LAYERS
    assert all((ROOT / layer / "py.typed").is_file() for layer in LAYERS)


def test_an_import_through_a_string_is_seen():
    code = 'load("omora_agents.entry:enter"); load("omora_agents:make"); print("omora_agents is")'
    assert list(modules_named(code)) == ["omora_agents.entry", "omora_agents"]


@pytest.mark.parametrize("height", range(len(LAYERS) - 1))
def test_no_package_imports_one_above_it(height):
    found = list(imports(LAYERS[height]))
    upward = {file for file, name in found if name.partition(".")[0] in PACKAGES[height + 1 :]}
    # `omora_gym.evaluate` is defined among the agents, and some old paths lead there too.
    assert found and upward <= {"__init__.py", "support/moved.py"}


FOLDERS = {
    "omora_gym": [
        *("version", "registration", "support", "compiler", "physics", "allocation", "assignment"),
        *("scenario", "spaces", "world", "slot", "viewer", "envs", "evaluation", "traces"),
    ],
    "agents/omora_agents": [
        *("tuning", "base", "rules", "learned", "bound"),
        *("registry", "building", "built", "entry", "evaluation"),
    ],
}


@pytest.mark.parametrize("layer", FOLDERS)
def test_no_folder_imports_one_after_it(layer):
    order, upward = FOLDERS[layer], []
    for file, name in imports(layer, annotations=False):  # an annotation may name a later class
        package, *inside = name.split(".")
        if package == Path(layer).name and inside and file not in TABLES:
            own = order.index(Path(file.partition("/")[0]).stem)
            upward += [(file, name)] * (order.index(inside[0]) > own)
    assert upward == []


def test_the_import_paths_of_the_first_release_give_the_moved_modules():
    from omora_gym.support import moved

    for old, new in moved._MOVED.items():
        assert importlib.import_module(old) is importlib.import_module(new)


@pytest.mark.parametrize("layer", LAYERS)
def test_every_imported_library_is_declared(layer):
    declared = names([*CORE, *EXTRAS["train"], *EXTRAS["multiagent"], *EXTRAS["cluster"]])
    outside = {name.partition(".")[0] for _, name in imports(layer)} - {
        *PACKAGES,
        *sys.stdlib_module_names,
    }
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
