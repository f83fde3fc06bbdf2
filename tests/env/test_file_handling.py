"""Output is whole or absent, and a user's module or a missing extra fails with its cause."""

import errno
import os
import sys

import pytest

from omora_gym.support.errors import InputError, MissingExtraError, import_extra
from omora_gym.support.files import atomic_output, cache_folder, check_output, write_atomically
from omora_gym.support.plugins import load_object
from omora_train.cli.app import run

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write_atomically(tmp_path / "out.txt", "old")
    with pytest.raises(KeyboardInterrupt), atomic_output(tmp_path / "out.txt", True) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_file_that_appears_during_the_work_is_not_overwritten(tmp_path):
    with pytest.raises(InputError, match="exists"), atomic_output(tmp_path / "out.txt") as partial:
        partial.write_text("ours")
        (tmp_path / "out.txt").write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        pytest.param("pipe", "not a regular file", marks=posix_only),
        ("file/out.txt", "cannot be written"),
        pytest.param("x" * 300, "cannot be written", id="long"),
    ],
)
def test_an_output_that_cannot_be_written_is_refused_beforehand(tmp_path, name, cause):
    (tmp_path / "file").touch()
    if name == "pipe":
        os.mkfifo(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        check_output(tmp_path / name, overwrite=True)


def test_a_failed_write_names_the_file_and_keeps_the_old_one(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "out.txt", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space left.*out\.txt"):
        write_atomically(tmp_path / "out.txt", "new", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_advice_on_an_existing_file_fits_python_and_the_command_line(tmp_path):
    (tmp_path / "r.json").touch()
    with pytest.raises(InputError, match=r"name, or pass overwrite=True\.$"):
        write_atomically(tmp_path / "r.json", "new")
    code, line = run(["evaluate", "local-only", "--seeds=0:1", f"--output={tmp_path / 'r.json'}"])
    assert code == 2 and line.endswith("name, or use --overwrite.")


def test_the_cache_lies_where_it_is_told_to_or_nowhere(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("OMORA_CACHE_DIR", str(tmp_path))
    assert cache_folder("things") == tmp_path / "things"
    assert cache_folder("file/things") is None


@pytest.mark.parametrize(
    ("source", "reference", "cause"),
    [
        ("class Greedy: ...", "mine:Gredy", "Did you mean 'Greedy'"),
        ("class Greedy: ...", "mine.py:Gredy", "Did you mean 'Greedy'"),
        ("", "mine", "module:Class"),
        ("", "minee:Greedy", "no module 'minee'"),
        ("import not_installed", "mine:Greedy", "Importing mine failed.*not_installed"),
        ("class :", "mine:Greedy", "SyntaxError.*line 1"),
    ],
)
def test_a_class_that_cannot_be_loaded_is_named(tmp_path, monkeypatch, source, reference, cause):
    (tmp_path / "mine.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    with pytest.raises(InputError, match=cause):
        load_object(reference)
    sys.modules.pop("mine", None)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(MissingExtraError, match=r'pip install ".\[multiagent\]"'):
        import_extra("pettingzoo", "multiagent")
