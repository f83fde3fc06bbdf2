"""What a mobility, fading or arrival model must provide. Subclass one to add your own."""

import hashlib
import inspect
import math
from abc import abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import field_validator

from omora_gym.compiler import kernel
from omora_gym.support.settings import Settings

if TYPE_CHECKING:
    from omora_gym.scenario.fields import Scenario


@dataclass
class Stream:
    """One model's view of one episode. Models are frozen: what changes is kept here."""

    scenario: "Scenario"
    seed: int  # the episode's
    rng: np.random.Generator  # this model's alone
    placement_m: np.ndarray  # (U, 2), uniform in the area
    positions_m: np.ndarray  # (U, 2), the latest drawn
    first_slot: int = 0  # of the slots now asked for
    state: dict[str, Any] = field(default_factory=dict)

    def uniform(self, *shape: int) -> np.ndarray:
        """Float32 numbers, uniform in (0, 1]: three times as fast as `rng.random`."""
        words = self.rng.bit_generator.random_raw((math.prod(shape) + 1) // 2)
        return _unit_floats(words)[: math.prod(shape)].reshape(shape)


@kernel
def _unit_floats(words: np.ndarray) -> np.ndarray:
    """Two numbers from each 64 random bits."""
    bits, values = words.view(np.uint32), np.empty(2 * len(words), np.float32)
    for i in range(len(bits)):
        values[i] = (np.float32(bits[i]) + np.float32(0.5)) * np.float32(2.0**-32)
    return values


def _is_built_in(model: type) -> bool:
    return model.__module__.startswith("omora_gym.")


class Model(Settings):
    """A replaceable part of the world. Its fields are its parameters."""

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

    @abstractmethod
    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        """The values of the next `slots` slots, which may run past the episode's end."""

    def check(self, scenario: "Scenario") -> None:
        """Raise `InputError` if the model does not fit the scenario."""

    def fingerprint(self) -> str:
        """A hash of what decides the draws beside the fields: files and a user's own code."""
        parts = [_data(path) for path in self.paths().values()]
        own = [base for base in type(self).__mro__ if base not in Model.__mro__]
        parts += [_code(base) for base in own if not _is_built_in(base)]
        return hashlib.sha256(b"\0".join(parts)).hexdigest() if parts else ""


class Mobility(Model):
    """Where devices are. `draw` gives metres, shaped (slots, U, 2), from slot 1 on."""

    def start(self, stream: Stream) -> np.ndarray:
        """The positions in slot 0, shaped (U, 2)."""
        return stream.placement_m


class Fading(Model):
    """Small-scale fading. `draw` gives factors on the mean gain, shaped (slots, U, M)."""


class Arrivals(Model):
    """New work. `draw` gives bits, shaped (slots, U).

    A subclass has `mean_bits`, as a parameter or a property: the nominal mean arrival per device
    and slot, which delay and the score rest on.
    """

    if TYPE_CHECKING:  # at run time a property here would hide a parameter of the same name

        @property
        def mean_bits(self) -> float: ...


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
