"""A cleaned trace, its positions at any time, and the file that stores it."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import safetensors.numpy

from omora_gym.support.errors import InputError
from omora_gym.support.files import check_input

FORMAT_VERSION = 1
MAX_FILE_BYTES = 4 << 30


@dataclass(frozen=True, eq=False)
class Tracks:
    """N fixes in S tracks. A track is one device's unbroken run of fixes, in order of time."""

    time_s: np.ndarray  # (N,), from the start of the trace
    x_m: np.ndarray  # (N,)
    y_m: np.ndarray  # (N,)
    offsets: np.ndarray  # (S + 1,): track s is the fixes offsets[s]:offsets[s + 1]
    device: np.ndarray  # (S,), ascending; one device's tracks are in order of time

    @cached_property
    def begin_s(self) -> np.ndarray:
        return self.time_s[self.offsets[:-1]]

    @cached_property
    def end_s(self) -> np.ndarray:
        return self.time_s[self.offsets[1:] - 1]

    @property
    def position_m(self) -> np.ndarray:
        return np.column_stack([self.x_m, self.y_m])

    @property
    def num_devices(self) -> int:
        return len(np.unique(self.device))

    @cached_property
    def bounds_m(self) -> np.ndarray:
        """The least and the greatest x and y, (2, 2)."""
        return np.array([[self.x_m.min(), self.y_m.min()], [self.x_m.max(), self.y_m.max()]])

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for array in self._arrays().values():
            digest.update(f"{len(array)}:".encode())
            digest.update(array.data)
        return digest.hexdigest()

    def positions_at(self, track: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """Linear between fixes, and still before and after a track. Shaped (..., 2)."""
        shift_s, axis_s = self._end_to_end
        at_s = np.clip(time_s, self.begin_s[track], self.end_s[track]) + shift_s[track]
        return np.stack([np.interp(at_s, axis_s, axis) for axis in (self.x_m, self.y_m)], axis=-1)

    @cached_property
    def _end_to_end(self) -> tuple[np.ndarray, np.ndarray]:
        """All tracks on one rising time axis, so that one search serves many devices."""
        ends_s = np.cumsum(self.end_s - self.begin_s + 1)
        shift_s = ends_s - self.end_s
        return shift_s, self.time_s + np.repeat(shift_s, np.diff(self.offsets))

    def _arrays(self) -> dict[str, np.ndarray]:
        return {
            item.name: np.ascontiguousarray(getattr(self, item.name), _dtype(item.name))
            for item in fields(self)
        }

    def to_bytes(self) -> bytes:
        return store_arrays(self._arrays(), "trace")


def is_stored(path: Path, what: str = "trace") -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'"omora_{what}_version"'.encode() in file.read(1024)


def identity(path: Path) -> tuple[int, ...]:
    """What changes when a file does."""
    try:
        status = path.stat()
    except OSError:
        status = check_input(path).stat()
    return status.st_size, status.st_mtime_ns, status.st_ino


def store_arrays(arrays: dict[str, np.ndarray], what: str) -> bytes:
    return safetensors.numpy.save(arrays, {f"omora_{what}_version": str(FORMAT_VERSION)})


def load_arrays(
    path: Path, what: str, names: list[str], is_sound: Callable[[dict[str, np.ndarray]], bool]
) -> dict[str, np.ndarray]:
    """The arrays of a stored `trace` or `load`."""
    foreign = InputError(
        f"{path} is not a stored {what}, or is damaged. Make one with omora import."
    )
    if not check_input(path).is_file():
        raise foreign
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            version = int((file.metadata() or {})[f"omora_{what}_version"])
            known = version <= FORMAT_VERSION
            arrays = {name: file.get_tensor(name) for name in names if known}
    except (safetensors.SafetensorError, KeyError, ValueError, TypeError, AttributeError):
        raise foreign from None
    if not known:
        raise InputError(
            f"{path} is a {what} of format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade omora-gym, or import the {what} again."
        )
    if any(a.ndim != 1 or a.dtype != _dtype(name) for name, a in arrays.items()):
        raise foreign
    if not is_sound(arrays):
        raise foreign
    return arrays


def load_tracks(path: Path) -> Tracks:
    """The stored trace. Environments share one copy for as long as the file is unchanged."""
    return _load(path, identity(path))


@lru_cache(maxsize=4)
def _load(path: Path, _identity: tuple[int, ...]) -> Tracks:
    return Tracks(**load_arrays(path, "trace", [item.name for item in fields(Tracks)], _is_sound))


def _dtype(name: str) -> str:
    return "<i8" if name in ("offsets", "device") else "<f8"


def _is_sound(arrays: dict[str, np.ndarray]) -> bool:
    tracks = Tracks(**arrays)
    offsets, count = tracks.offsets, len(tracks.time_s)
    if not (
        len(tracks.x_m) == len(tracks.y_m) == count
        and len(offsets) == len(tracks.device) + 1 > 1
        and (offsets[0], offsets[-1]) == (0, count)
        and np.all(offsets[1:] > offsets[:-1])
        and np.all(tracks.device[1:] >= tracks.device[:-1])
        and all(np.all(np.abs(axis) < 1e12) for axis in (tracks.time_s, tracks.x_m, tracks.y_m))
    ):
        return False
    device = np.repeat(tracks.device, np.diff(offsets))
    rising = (np.diff(tracks.time_s) > 0) | (device[1:] != device[:-1])
    return bool(rising.all() and tracks.time_s.min() >= 0)
