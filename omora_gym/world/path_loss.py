"""The built-in models of path loss."""

import math
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from omora_gym.compiler import kernel
from omora_gym.compiler.fast_math import exp
from omora_gym.physics import log_mean_gain
from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
from omora_gym.support.settings import NonNegative, Positive, Real
from omora_gym.world.interface import Links, PathLoss, Stream

LOG_PER_DB = math.log(10) / 10  # ln(ratio) for a ratio of 1 dB
LIGHT_M_PER_S = 299_792_458.0

_POWER_LAW_FIELDS = ("path_gain", "path_loss_exponent", "reference_distance_m")
_NEAREST_M = 10.0  # 3GPP's formulas start at this ground distance
_SIGHT_DISTANCE_M = 50.0  # over which line of sight is correlated


class PowerLaw(PathLoss):
    """The paper's: the scenario's `path_gain`, `reference_distance_m` and `path_loss_exponent`."""

    kind: ClassVar[str] = "power_law"

    def loss_db(self, links: Links) -> np.ndarray:
        scenario = links.scenario
        squared_ratio = np.square(links.distance_m / scenario.reference_distance_m)
        law = math.log(scenario.path_gain), scenario.path_loss_exponent
        return -log_mean_gain(squared_ratio, *law) / LOG_PER_DB


class _Measured(PathLoss):
    """A model that was fitted to measurements, and holds for a range of carriers and heights."""

    ranges: ClassVar[dict[str, tuple[float, float]]]

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name in self.ranges:
            self._check_range(name, getattr(self, name))
        return self

    def _check_range(self, name: str, values: Any) -> None:
        low, high = self.ranges[name]
        for value in np.min(values), np.max(values):
            if not low <= value <= high:
                raise InputError(
                    f"{name} = {value:g} is outside the range of {self.kind}, {low:g} to {high:g}."
                )

    def check(self, scenario: Scenario) -> None:
        for name in _POWER_LAW_FIELDS:
            if getattr(scenario, name) != Scenario.model_fields[name].default:
                raise InputError(
                    f"{name} belongs to the path loss power_law, and {self.kind} would ignore it. "
                    "Leave it at its default."
                )


class _Formula(NamedTuple):
    """A loss in dB: at_1_m + per_distance lg(d / 1 m) + per_carrier lg(f / 1 GHz)."""

    at_1_m: float
    per_distance: float
    per_carrier: float
    shadowing_db: float  # its standard deviation
    shadowing_distance_m: float  # over which its correlation falls to 1 / e

    def loss_db(self, lg_distance: np.ndarray, carrier_hz: float) -> np.ndarray:
        at_1_m = self.at_1_m + self.per_carrier * math.log10(carrier_hz / 1e9)
        return at_1_m + self.per_distance * lg_distance


class _Urban(_Measured):
    """What `umi` and `uma` share: 3GPP TR 38.901, tables 7.4.1-1 and 7.4.2-1."""

    carrier_hz: Real = 3.5e9
    device_height_m: Real = 1.5
    line_of_sight: Literal["random", "always", "never"] = "random"
    shadowing: bool = True

    clear: ClassVar[_Formula]  # with line of sight, up to the breakpoint
    blocked: ClassVar[_Formula]  # without line of sight
    blocked_db_per_m: ClassVar[float]  # the gain from raising the device above 1.5 m
    sight_decay_m: ClassVar[float]

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if self.shadowing and scenario.shadowing.kind != "none":
            raise InputError(
                f"The path loss {self.kind} has its own shadowing, and the scenario's would be "
                'added to it. Set the scenario\'s shadowing to "none", or give path_loss the '
                "parameter shadowing = false."
            )

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        """Three numbers a link, shaped (slots, 3, U, M), each correlated along the device's path.

        The first is uniform, and decides on line of sight. The others are standard normal, for the
        shadowing with and without it. None depends on where the servers are, so these may move.
        """
        links = stream.scenario.num_devices, stream.scenario.num_servers
        if "latest" not in stream.state:
            stream.state["latest"] = _independent_draws(stream, 1, links)[0]
        distances_m = [self.clear.shadowing_distance_m, self.blocked.shadowing_distance_m]
        moved = stream.moved_m()[:, None] / np.array([_SIGHT_DISTANCE_M, *distances_m])[:, None]
        values = _independent_draws(stream, slots, links)
        _correlate_draws(stream.state["latest"], moved, values)
        return values

    def sight_probability(self, ground_m: np.ndarray) -> np.ndarray:
        """The chance of line of sight. It is 1 up to 18 m."""
        near = np.minimum(18 / ground_m, 1)
        return near + np.exp(ground_m * (-1 / self.sight_decay_m)) * (1 - near)

    def loss_db(self, links: Links) -> np.ndarray:
        """With nothing drawn, it gives the likelier of the two losses, and no shadowing."""
        self._check_range("server_height_m", links.server_positions_m[..., 2])
        ground_m = np.maximum(links.ground_m.astype(np.float32), _NEAREST_M)
        clear_db, blocked_db = self._losses_db(ground_m, links.server_height_m.astype(np.float32))
        if self.shadowing and links.drawn is not None:
            clear_db += self.clear.shadowing_db * links.drawn[:, 1]
            blocked_db += self.blocked.shadowing_db * links.drawn[:, 2]
        if self.line_of_sight != "random":
            return clear_db if self.line_of_sight == "always" else blocked_db
        uniform = 0.5 if links.drawn is None else links.drawn[:, 0]
        return np.where(uniform <= self.sight_probability(ground_m), clear_db, blocked_db)

    def _losses_db(self, ground_m: np.ndarray, server_m: np.ndarray) -> tuple[np.ndarray, ...]:
        """The losses with and without line of sight, for servers at a height of `server_m`."""
        device_m, carrier_hz = self.device_height_m, self.carrier_hz
        rise_m2 = np.square(server_m - device_m)
        lg_distance = _lg_root(np.square(ground_m) + rise_m2)
        # Beyond the breakpoint the loss grows by 40 dB a decade. The standard takes c as 3e8 m/s.
        breakpoint_m = 4 * (server_m - 1) * (device_m - 1) * (carrier_hz / 3e8)
        decades_beyond = np.maximum(lg_distance - _lg_root(breakpoint_m**2 + rise_m2), 0)
        clear_db = self.clear.loss_db(lg_distance, carrier_hz)
        clear_db += (40 - self.clear.per_distance) * decades_beyond
        blocked_db = self.blocked.loss_db(lg_distance, carrier_hz)
        blocked_db -= self.blocked_db_per_m * (device_m - 1.5)
        return clear_db, np.maximum(clear_db, blocked_db)


class UrbanMicro(_Urban):
    """3GPP's street canyon: the servers' antennas stand below the roofs."""

    kind: ClassVar[str] = "umi"
    server_height_m: Real = 10.0

    ranges: ClassVar = {
        "carrier_hz": (0.5e9, 100e9),
        "server_height_m": (2, 150),
        "device_height_m": (1.5, 22.5),
    }
    clear = _Formula(32.4, 21, 20, shadowing_db=4, shadowing_distance_m=10)
    blocked = _Formula(22.4, 35.3, 21.3, shadowing_db=7.82, shadowing_distance_m=13)
    blocked_db_per_m = 0.3
    sight_decay_m = 36


class UrbanMacro(_Urban):
    """3GPP's macro cell: the servers' antennas stand above the roofs."""

    kind: ClassVar[str] = "uma"
    server_height_m: Real = 25.0

    # For a device above 13 m the standard adds terms that are not modelled here.
    ranges: ClassVar = {
        "carrier_hz": (0.5e9, 100e9),
        "server_height_m": (10, 150),
        "device_height_m": (1.5, 13),
    }
    clear = _Formula(28, 22, 20, shadowing_db=4, shadowing_distance_m=37)
    blocked = _Formula(13.54, 39.08, 20, shadowing_db=6, shadowing_distance_m=50)
    blocked_db_per_m = 0.6
    sight_decay_m = 63


def _lg_root(square: np.ndarray) -> np.ndarray:
    """lg of the square root. NumPy's `log` is several times as fast as its `log10`."""
    return np.log(square) * (0.5 / math.log(10))


def _independent_draws(stream: Stream, slots: int, links: tuple[int, int]) -> np.ndarray:
    """A uniform and two normal numbers a link, the latter by the Box-Muller transform."""
    values = stream.uniform(slots, 3, *links)
    radius, angle = np.sqrt(np.abs(2 * np.log(values[:, 1]))), math.tau * values[:, 2]
    values[:, 1], values[:, 2] = radius * np.cos(angle), radius * np.sin(angle)
    return values


@kernel
def _correlate_draws(latest: np.ndarray, moved: np.ndarray, values: np.ndarray) -> None:
    """Give each of `values` the correlation exp(-`moved`) (slots, 3, U) with the one before it.

    The normal numbers become Gauss-Markov processes. The uniform one stays as it is, and is
    replaced with a chance of 1 less that correlation. If it drifted, line of sight would switch on
    and off in every slot while it is near the threshold.
    """
    lost = np.empty(moved.shape, np.float32)
    for i in range(moved.size):
        lost.flat[i] = 1 - exp(-min(moved.flat[i], 100.0))
    for slot in range(len(values)):
        for u in range(latest.shape[1]):
            chance = lost[slot, 0, u]
            for m in range(latest.shape[2]):
                if values[slot, 0, u, m] < chance:  # it is then uniform below `chance`
                    latest[0, u, m] = values[slot, 0, u, m] / chance
                values[slot, 0, u, m] = latest[0, u, m]
            for i in range(1, 3):
                share = lost[slot, i, u]
                kept, new = np.float32(1) - share, np.sqrt(share * (np.float32(2) - share))
                for m in range(latest.shape[2]):
                    latest[i, u, m] = kept * latest[i, u, m] + new * values[slot, i, u, m]
                    values[slot, i, u, m] = latest[i, u, m]


class AirToGround(_Measured):
    """From a device on the ground to a server in the air. The defaults are those of a city.

    Al-Hourani, Kandeepan and Lardner, "Optimal LAP Altitude for Maximum Coverage", 2014.
    """

    kind: ClassVar[str] = "air_to_ground"
    carrier_hz: Real = 2e9
    server_height_m: Real = 100.0
    a: Annotated[Positive, Field(le=90)] = 9.61
    b: Annotated[Positive, Field(le=1)] = 0.16
    clear_loss_db: NonNegative = 1.0
    blocked_loss_db: NonNegative = 20.0

    ranges: ClassVar = {"carrier_hz": (0.1e9, 100e9), "server_height_m": (1, 20_000)}

    def loss_db(self, links: Links) -> np.ndarray:
        self._check_range("server_height_m", links.server_positions_m[..., 2])
        ground_m, height_m = (
            links.ground_m.astype(np.float32),
            links.server_height_m.astype(np.float32),
        )
        per_m = 4 * math.pi * self.carrier_hz / LIGHT_M_PER_S
        free_space_db = 20 * _lg_root(ground_m**2 + height_m**2) + 20 * math.log10(per_m)
        elevation_deg = np.arctan2(height_m, ground_m) * (180 / math.pi)
        clear = 1 / (1 + self.a * np.exp(-self.b * (elevation_deg - self.a)))
        return free_space_db + clear * self.clear_loss_db + (1 - clear) * self.blocked_loss_db
