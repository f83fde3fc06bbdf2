"""The base class of the world's models and the slot's parts. A scenario names each by a kind."""

import hashlib
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from pydantic import field_validator

from omora_gym.support.code import described, source_of
from omora_gym.support.settings import Settings

_SOURCE = "__omora_source__"


def _is_built_in(model: type) -> bool:
    return model.__module__.startswith("omora_gym.")


class Model(Settings):
    """A replaceable piece of the system model. Its fields are its parameters."""

    kind: ClassVar[str]  # its name in scenario files: `module:Class` unless it is built in

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not (_is_built_in(cls) and "kind" in vars(cls)):
            cls.kind = f"{cls.__module__}:{cls.__qualname__}"
        for base in _own_classes(cls):  # keep the source now, as the file may be edited later
            if _SOURCE not in vars(base):
                with suppress(TypeError):
                    setattr(base, _SOURCE, source_of(base))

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
        """A hash of the model's data files and, if a user wrote it, of its code."""
        parts = [_data(path) for path in self.paths().values()]
        for base in _own_classes(type(self)):
            loaded = vars(base).get(_SOURCE)
            current = getattr(sys.modules.get(base.__module__), base.__qualname__, None) is base
            if current and loaded and source_of(base) not in (None, loaded):
                warnings.warn(
                    f"The file of {self.kind} has changed since it was imported, and the old code "
                    "runs. Restart Python to use the new.",
                    stacklevel=2,
                )
            parts.append(loaded or repr(described(base, set())).encode())
        return hashlib.sha256(b"\0".join(parts)).hexdigest() if parts else ""

    def loaded_sources(self) -> list[bytes | None]:
        """The files of a user's classes, as they were when this process imported them."""
        return [vars(base).get(_SOURCE) for base in _own_classes(type(self))]


def _own_classes(model: type) -> list[type]:
    return [base for base in model.__mro__ if base not in Model.__mro__ and not _is_built_in(base)]


def _data(path: Path) -> bytes:
    """A hash of a file, or of the files in a folder."""
    if path.is_dir():
        return b"".join(bytes(Path(each.name)) + _data(each) for each in sorted(path.iterdir()))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
