"""The file that `omora verify --output` writes: an entry that passed, with its fresh episodes."""

import json
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

from pydantic import ValidationError

from omora_gym.evaluation.results import result as result_file
from omora_gym.evaluation.results.result import MAX_RESULT_BYTES, Result
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, read_text
from omora_gym.support.seeds import FRESH_SEEDS

FORMAT_VERSION = 1
_KEY = "verified"


@dataclass(frozen=True)
class Verified:
    """An agent and the reference, each on the claimed seeds and on fresh ones."""

    replayed: Result
    reference: Result
    fresh: Result
    fresh_reference: Result

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the four results as one JSON file."""
        results = {each.name: getattr(self, each.name).to_dict() for each in fields(self)}
        write_document(path, {_KEY: results}, FORMAT_VERSION, overwrite)


def load_verified(path: PathLike) -> Verified:
    """Read the file. No code that it names is imported or run."""
    table = read_document(path, "verified entry", FORMAT_VERSION, max_bytes=MAX_RESULT_BYTES)
    try:
        tables = [table[_KEY][each.name] for each in fields(Verified)]
        is_newer = any(each["version"] > result_file.FORMAT_VERSION for each in tables)
        results = [] if is_newer else list(map(Result.model_validate, tables))
    except (KeyError, TypeError, ValidationError):
        raise InputError(f"{path} is damaged. Run omora verify again.") from None
    if is_newer:
        raise InputError(f"{path} holds results of a newer version. Upgrade OMORA Gym.")
    found = Verified(*results)
    if not (
        len({each.scenario_hash for each in results}) == 1
        and found.replayed.seeds == found.reference.seeds
        and found.fresh.seeds == found.fresh_reference.seeds
        and all(seed in FRESH_SEEDS for seed in found.fresh.seeds)
    ):
        raise InputError(f"{path} is damaged: its results do not match. Run omora verify again.")
    return found


def kind_of_file(path: PathLike) -> str | None:
    """Whether the path is a "result" file, a "verified" entry, or neither, as a policy is."""
    with suppress(InputError, OSError, ValueError, RecursionError):
        table = json.loads(read_text(path, MAX_RESULT_BYTES)) if Path(path).is_file() else None
        if isinstance(table, dict):
            return _KEY if _KEY in table else "result" if "episodes" in table else None
    return None
