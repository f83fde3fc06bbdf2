"""Reading and writing files so that nothing is lost and each failure names its cause."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from omora_gym.support.errors import InputError

PathLike = str | os.PathLike[str]

# The command line replaces this advice by its own flag.
OVERWRITE_ADVICE = "or pass overwrite=True."


def check_input(path: PathLike, folder_too: bool = False) -> Path:
    """Refuse a path that is not a readable file."""
    path = Path(path)
    try:
        if path.is_dir() and not folder_too:
            raise InputError(f"{path} is a folder; a file is needed.")
        if not path.exists():
            raise InputError(f"{path} does not exist.")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: permission denied.")
    return path


def read_text(path: PathLike, max_bytes: int, errors: str = "strict") -> str:
    """A small text file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    path = check_input(path)
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes.")
    try:
        return data.decode(json.detect_encoding(data), errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from None


def check_output(path: PathLike, overwrite: bool = False) -> Path:
    """Refuse a path that cannot or must not be written. Call it before any long work."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file name.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; give a file name.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Choose another name, {OVERWRITE_ADVICE}")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        # `tempfile` is not used: on Windows it retries almost for ever if the folder is read-only.
        trial = _unused_path(folder)
        try:
            trial.touch(exist_ok=False)
        finally:
            trial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    return path


def _unused_path(folder: Path, suffix: str = "") -> Path:
    return folder / f".partial-{secrets.token_hex(6)}{suffix}"


@contextmanager
def atomic_output(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """A temporary path, with the same suffix, that becomes `path` if the block succeeds.

    If a write fails, as on a full disk, the `OSError` names `path`.
    """
    path = check_output(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _unused_path(path.parent, path.suffix)
    try:
        yield partial
        check_output(path, overwrite)
        partial.replace(path)
    except OSError as error:
        if error.errno and str(error.filename or partial) in (str(partial), str(partial.resolve())):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: PathLike, content: str | bytes, overwrite: bool = False) -> None:
    """Write the whole file or nothing. Text is saved as UTF-8."""
    with atomic_output(path, overwrite) as partial, partial.open("wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def cache_folder(name: str) -> Path | None:
    """A writable folder for things that can be made again, or None if there is none.

    It lies under `OMORA_CACHE_DIR` if that is set, and else in the user's cache folder.
    """
    root = os.environ.get("OMORA_CACHE_DIR") or platformdirs.user_cache_dir("omora-gym")
    folder = Path(root) / name
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None


def check_trusted(path: PathLike, trust_pickle: bool) -> None:
    """Refuse to open a file of pickles unless the user has said to trust it."""
    if trust_pickle is not True:
        raise InputError(
            f"{path} holds pickles, and opening it can run any code. If you trust it, "
            "add --trust-pickle (in Python, trust_pickle=True)."
        )
