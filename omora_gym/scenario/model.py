"""The base of all that a scenario names by a kind: the world's models and the slot's parts."""

import hashlib
import inspect
from pathlib import Path
from typing import Any, ClassVar

from pydantic import field_validator

from omora_gym.support.settings import Settings


def _is_built_in(model: type) -> bool:
    return model.__module__.startswith("omora_gym.")


class Model(Settings):
    """A replaceable piece of the system model. Its fields are its parameters."""

    kind: ClassVar[str]  # its name in scenario files: `module:Class` unless it is built in

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not (_is_built_in(cls) and "kind" in vars(cls)):
            cls.kind = f"{cls.__module__}:{cls.__qualname__}"

    def __hash__(self) -> int:
        return hash(self.kind)  # a user's parameters may be lists

    @field_validator("*")
    @classmethod
    def _absolute(cls, value: Any) -> Any:
        return value.resolve() if isinstance(value, Path) else value

    def paths(self) -> dict[str, Path]:
        """The parameters that point to data."""
        return {name: value for name, value in self if isinstance(value, Path)}

    @property
    def built_in(self) -> bool:
        """Whether it comes with the package. What a user's model gives is checked."""
        return ":" not in self.kind

    def check(self, scenario: Any) -> None:
        """Raise `InputError` if the model does not fit the scenario."""

    def fingerprint(self) -> str:
        """A hash of what decides its behaviour beside the fields: files and a user's own code."""
        parts = [_data(path) for path in self.paths().values()]
        own = [base for base in type(self).__mro__ if base not in Model.__mro__]
        parts += [_code(base) for base in own if not _is_built_in(base)]
        return hashlib.sha256(b"\0".join(parts)).hexdigest() if parts else ""


def _data(path: Path) -> bytes:
    """A hash of a file, or of the files in a folder."""
    if path.is_dir():
        return b"".join(bytes(Path(each.name)) + _data(each) for each in sorted(path.iterdir()))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _code(model: type) -> bytes:
    try:
        return Path(inspect.getsourcefile(model) or "").read_text("utf-8").encode()
    except (OSError, TypeError, UnicodeError):  # typed at a prompt or in a notebook
        methods = [value.__code__ for value in vars(model).values() if inspect.isfunction(value)]
        constants = [c for code in methods for c in code.co_consts if not inspect.iscode(c)]
        return repr([[(code.co_code, code.co_names) for code in methods], constants]).encode()
