"""Every command has help, prints cleanly to a pipe, and fails in one line that leaves no file."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from release_helpers import COMMANDS, forget_modules, omora

import omora_gym
from omora_gym.support.seeds import FRESH_SEEDS

FILES = {
    "short.toml": 'episode_slots = 12\n[mobility]\nkind = "standing:Standing"\n',
    "sites.csv": "x,y\n10,10\n50,80\n90,20\n",
    "step-1.txt": "",
    "step-2.txt": "",
    "standing.py": """
import os, signal, warnings
import numpy as np
import omora_gym

class Standing(omora_gym.Mobility):
    def draw(self, stream, slots):
        if os.environ.get("EVENT") == "press":
            signal.raise_signal(signal.SIGINT)
        if os.environ.get("EVENT") == "print":
            print("standing")
        if os.environ.get("EVENT") == "warn":
            warnings.warn("Too\\n  still\\x1b[0m.")
        return np.repeat(stream.positions_m[None], slots, axis=0)

class Still:
    def __init__(self, scenario, weights):
        pass

    def act(self, observation):
        return np.zeros(50)
""",
}
# A quick use of each command. It reads {input}, a scenario, and writes to {output}.
USES = {
    "leaderboard": "--scenario {input} --agents random omora --no-sdp-check -o {output}.md",
    "evaluate": "random --scenario {input} --output {output}.json",
    "verify": "claim.json random --scenario {input} --output {output}.json",
    "bound": "--scenario {input}",
    "train": "ppo --scenario {input} --output {output} --steps 32 --set num_envs=2",
    "figures": "--scenario {input} --only fig3 --V 3e13 --output {output}",
    "sweep": "--scenario {input} --vary num_devices=2,3 --agents omora --output {output}",
    "plot": "--scenario {input} --curve standing:Still[weights=step-*.txt] --output {output}",
    "render": "random --scenario {input} --slots 2 --output {output}.gif",
    "import": "--sites sites.csv --base {input} --output {output}.toml",
    "inspect": "{input} --plot {output}.png",
    "tune": "--scenario {input} --agents omora no-local --workers 1 --output {output}.json",
}
OTHER_INPUTS = [
    "leaderboard --add {}",
    "leaderboard --agents {}",
    "evaluate {}",
    "verify {} random",
    "sweep --vary num_devices=2,3 --agents {}",
    "plot {}",
    "plot --curve {}",
    "render {}",
    "train --config {}",
    "train --resume --output {}",
    "import --sites {} --output new.toml",
    "import --sites sites.csv --trace {} --output new.toml",
]


def having(flag):
    return [name for name in COMMANDS if any(flag in p.opts for p in COMMANDS[name].params)]


WRITERS = [*having("--output"), "inspect"]


@cache
def claim():
    """A result for `verify` to check, made with no event set."""
    path = Path(os.environ["OMORA_CACHE_DIR"], "claim.json")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("EVENT", raising=False)
        omora_gym.evaluate("random", "short.toml", [5, 6]).save(path)
    return path


def use(name, input="short.toml", output="new", seeds="0:2"):
    if name == "train":
        pytest.importorskip("stable_baselines3")
    if name == "verify":
        shutil.copy(claim(), "claim.json")
        seeds = seeds.replace("0:2", f"{FRESH_SEEDS[0]}:{FRESH_SEEDS[2]}")  # --output needs these
    words = [name, *USES[name].format(input=input, output=output).split()]
    return words + ["--seeds", seeds, "--workers", "1"] * (name in having("--seeds"))


def new_files():
    files = (path for path in Path().rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.as_posix() for path in files} - {*FILES, "claim.json"}


def assert_refused(capfd, words, cause):
    code, out, error = omora(capfd, *words)
    assert (code, out, new_files()) == (2, "", set())
    assert re.fullmatch(f"Error: .*{cause}.*\n", error)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    monkeypatch.setattr("omora_agents.tuning.search._MAX_WORK", 1)
    for name, text in FILES.items():
        Path(name).write_text(text)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)
    forget_modules(tmp_path)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses_and_a_summary_that_fits(name, capfd):
    code, out, error = omora(capfd, name, "--help")
    assert (code, error) == (0, "") and f"Example: omora {name} " in out and out.isascii()
    example = shlex.split(COMMANDS[name].help.partition("Example:")[2])
    assert COMMANDS[name].make_context(name, example[2:]).args == []
    assert COMMANDS[name].help.splitlines()[0] in omora(capfd, "--help")[1]


@pytest.mark.parametrize("name", COMMANDS)
def test_piped_output_is_plain_lines(name, capfd):
    code, out, error = omora(capfd, *use(name), *["--set", "checkpoints=1"] * (name == "train"))
    assert (code, error) == (0, "") and out.endswith("\n")
    assert all(line.isprintable() and line == line.rstrip() for line in out.split("\n"))


@pytest.mark.parametrize("name", having("--json"))
def test_json_stands_alone_on_standard_output_though_a_model_prints(name, capfd, monkeypatch):
    monkeypatch.setenv("EVENT", "print")
    code, out, error = omora(capfd, *use(name), "--json")
    assert (code, set(error.splitlines())) == (0, {"standing"}) and json.loads(out)


@pytest.mark.parametrize("words", ["evaluate {}", "render {}", "leaderboard --agents {}"])
def test_an_agent_that_cannot_be_built_is_named(words, capfd):
    Path("standing.py").write_text("def build(scenario):\n    raise KeyError('plan')")
    assert_refused(capfd, words.format("standing:build").split(), "standing:build failed: KeyError")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_missing_scenario_or_a_folder_in_its_place_is_named(name, capfd):
    assert_refused(capfd, use(name, input="gone.toml"), "gone.toml does not exist")
    Path("folder.toml").mkdir()
    assert_refused(capfd, use(name, input="folder.toml"), "folder.toml is a folder")


@pytest.mark.parametrize("words", OTHER_INPUTS)
def test_any_other_missing_file_or_a_folder_in_its_place_is_named(words, capfd):
    if "--resume" in words:
        pytest.importorskip("stable_baselines3")
    assert_refused(capfd, words.format("gone.json").split(), "gone.json")
    Path("folder.json").mkdir()
    assert_refused(capfd, words.format("folder.json").split(), "folder.json")


@pytest.mark.parametrize("name", WRITERS)
def test_an_unwritable_output_is_refused_before_any_episode(name, capfd, monkeypatch):
    monkeypatch.setenv("EVENT", "press")
    assert_refused(capfd, use(name, output="sites.csv/new"), "sites.csv.new.* cannot be written")


@pytest.mark.parametrize("name", having("--seeds"))
def test_an_empty_or_reversed_seed_range_is_refused(name, capfd):
    assert_refused(capfd, use(name, seeds="3:3"), "3:3 is empty")
    assert_refused(capfd, use(name, seeds="5:2"), "5:2 is reversed")


def test_a_warning_is_one_plain_line_however_often_it_is_issued():
    command = [sys.executable, "-m", "omora_train", *use("evaluate")]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"EVENT": "warn"}
    )
    assert (done.returncode, done.stderr) == (0, "Warning: Too still\\x1b[0m.\n")


@pytest.mark.parametrize("name", COMMANDS)
def test_ctrl_c_midway_gives_one_line_and_no_result(name, capfd, monkeypatch):
    monkeypatch.setenv("EVENT", "press")
    assert omora(capfd, *use(name)) == (130, "", "Interrupted.\n")
    assert new_files() <= {"new/run.json", "new/scenario.json", "new/.lock"}  # for --resume


@pytest.mark.parametrize("name", WRITERS)
def test_ctrl_c_while_writing_leaves_no_part_of_a_file(name, capfd, monkeypatch):
    def press_at_our_files(path, target, replace=Path.replace):
        if Path.cwd() in path.absolute().parents:
            signal.raise_signal(signal.SIGINT)
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", press_at_our_files)
    code, _, error = omora(capfd, *use(name))
    assert (code, error, new_files() - {"new/.lock"}) == (130, "Interrupted.\n", set())


PRESS_ON_ENTERING = """
import signal, sys

def watch(frame, event, _):
    if f"{frame.f_globals.get('__name__')}:{frame.f_code.co_name}" == place:
        sys.settrace(None)
        signal.raise_signal(signal.SIGINT)

place = sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.settrace(watch)
from omora_train.cli import main
main()
"""


@pytest.mark.parametrize(
    "place",
    [
        "typer:<module>",
        "numpy:<module>",
        "numba.core.types:<module>",
        "numba.core.compiler:compile_extra",
        "llvmlite.binding.executionengine:_raw_object_cache_getbuffer",  # a callback from C
        "llvmlite.binding.ffi:__del__",
    ],
)
def test_ctrl_c_during_imports_or_compilation_gives_one_line(place, tmp_path_factory):
    command = [sys.executable, "-c", PRESS_ON_ENTERING, place, *use("evaluate")]
    variables = os.environ | {"OMORA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}
    done = subprocess.run(command, capture_output=True, text=True, env=variables, timeout=300)
    error = re.sub(r"^Compiling .*\n", "", done.stderr)
    assert (done.returncode, done.stdout, error) == (130, "", "Interrupted.\n")
    assert not new_files()


@pytest.mark.parametrize(
    "loss",
    [
        "try:\n    press()\nexcept BaseException:\n    pass\npress()",
        "try:\n    press()\nexcept BaseException:\n    raise ImportError from None",
        "class Doomed:\n    __del__ = lambda _: press()\nDoomed()",
    ],
    ids=["swallowed and pressed again", "converted", "in a finaliser"],
)
def test_ctrl_c_that_a_library_loses_still_stops_the_command(loss):
    start = "import signal\npress = lambda: signal.raise_signal(signal.SIGINT)\n"
    Path("lossy.py").write_text(f"{start}{loss}\nopen('went-on', 'w').close()")
    command = [sys.executable, "-m", "omora_train", "evaluate", "lossy:Agent"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "Interrupted.\n")
    assert new_files() == {"lossy.py"}


@pytest.mark.skipif(os.name != "posix", reason="closes a pipe")
def test_a_reader_that_has_gone_causes_no_complaint():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        command = [sys.executable, "-m", "omora_train", "--version"]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode in (0, 1), done.stderr) == (True, b"")
