"""The parameters of a network, in SI units."""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from omora_gym.scenario.kinds import build_model, model_identity, model_table
from omora_gym.scenario.model import Arrivals, Fading, Mobility, Model
from omora_gym.support.errors import InputError
from omora_gym.support.files import check_input
from omora_gym.support.settings import Coordinate, Count, NonNegative, Positive, Settings, Whole
from omora_gym.world.arrivals import UniformArrivals
from omora_gym.world.fading import Rayleigh
from omora_gym.world.mobility import RandomWalk

MAX_PAIRS = 4_000_000  # devices x servers
MAX_EPISODE_SLOTS = 1_000_000_000
MODEL_FIELDS = ("arrivals", "fading", "mobility")

_FORM = Discriminator(lambda value: "<each>" if isinstance(value, list | tuple) else "<all>")


class Scenario(Settings):
    """A network and its workload. The defaults are the paper's where it gives a value."""

    num_devices: Count = 10
    num_servers: Count = 3
    area_m: tuple[Positive, Positive] = (100.0, 100.0)
    arrivals: Arrivals = UniformArrivals()
    path_gain: Annotated[Positive, Field(le=1)] = 1e-4
    path_loss_exponent: NonNegative = 4.0
    reference_distance_m: Positive = 1.0
    fading: Fading = Rayleigh()
    bandwidth_hz: Positive = 1e6
    noise_w: NonNegative = 1e-13
    interference_w: NonNegative = 1e-10
    max_tx_power_w: NonNegative = 1.0
    amplifier_coefficient: Positive = 1.0
    max_cpu_hz: NonNegative = 2.15e9
    cycles_per_bit: Annotated[
        Annotated[Positive, Tag("<all>")] | Annotated[tuple[Positive, ...], Tag("<each>")], _FORM
    ] = 737.5
    kappa: Positive = 1e-28
    migration_cost: NonNegative = 0.1
    migration_weight: NonNegative = 0.1
    slot_s: Positive = 1.0
    server_capacity: Annotated[
        Annotated[Whole, Tag("<all>")] | Annotated[tuple[Whole, ...], Tag("<each>")], _FORM
    ] = 4
    min_rate_bps: NonNegative = 5e5
    circuit_power_w: NonNegative = 0.0
    mobility: Mobility = RandomWalk()
    server_positions_m: tuple[tuple[Coordinate, Coordinate], ...] | None = None
    episode_slots: Annotated[Count, Field(le=MAX_EPISODE_SLOTS)] = 1000
    delay_budget_slots: Positive = 3.0

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**_count_servers(fields))

    @field_validator("area_m", mode="before")
    @classmethod
    def _square(cls, value: Any) -> Any:
        return (value, value) if isinstance(value, int | float) else value

    @field_validator(*MODEL_FIELDS, mode="plain")
    @classmethod
    def _build_model(cls, value: Any, info: ValidationInfo) -> Model:
        return build_model(value, cls.model_fields[str(info.field_name)].default)

    @model_validator(mode="after")
    def _check_as_a_whole(self) -> Self:
        devices, servers = self.num_devices, self.num_servers
        if devices * servers > MAX_PAIRS:
            raise InputError(
                f"{devices:,} devices x {servers:,} servers is past the limit of "
                f"{MAX_PAIRS:,} pairs."
            )
        for name, count, what in [
            ("cycles_per_bit", devices, "devices"),
            ("server_capacity", servers, "servers"),
            ("server_positions_m", servers, "servers"),
        ]:
            values = getattr(self, name)
            if isinstance(values, tuple) and len(values) != count:
                raise InputError(f"{name} has {len(values)} entries, for {count} {what}.")
        self._check_seats()
        if self.noise_floor_w == 0:
            raise InputError("noise_w and interference_w are both 0, so rates would be infinite.")
        for name in MODEL_FIELDS:
            for path in getattr(self, name).paths().values():
                check_input(path, folder_too=True)
        if not hasattr(type(self.arrivals), "mean_bits") and "mean_bits" not in dict(self.arrivals):
            raise InputError(f"arrivals: {self.arrivals.kind} lacks mean_bits.")
        if not 0 < self.mean_arrival_bits < math.inf:
            raise InputError(
                f"arrivals has a mean of {self.mean_arrival_bits}; it must be above 0."
            )
        for name in MODEL_FIELDS:
            getattr(self, name).check(self)
        return self

    def _check_seats(self) -> None:
        devices, servers, seats = self.num_devices, self.num_servers, int(self.capacities.sum())
        if seats >= devices:
            return
        if isinstance(self.server_capacity, tuple):
            size, goal = f"with {seats} seats in all", f"a total of {devices}"
        else:
            size, goal = f"of capacity {self.server_capacity}", str(math.ceil(devices / servers))
        raise InputError(
            f"{devices} devices do not fit on {servers} server{'s' * (servers > 1)} {size}. "
            f"Raise server_capacity to {goal}, or add a server."
        )

    @property
    def num_pairs(self) -> int:
        """Devices x servers, which time and memory grow with."""
        return self.num_devices * self.num_servers

    @property
    def capacities(self) -> np.ndarray:
        """The seats that each server could fill, shaped (M,)."""
        given = self.server_capacity
        each = given if isinstance(given, tuple) else (given,) * self.num_servers
        return np.array([min(seats, self.num_devices) for seats in each], np.int64)

    @property
    def device_cycles_per_bit(self) -> np.ndarray:
        """`cycles_per_bit` for each device, shaped (U,)."""
        return np.full(self.num_devices, self.cycles_per_bit)

    @property
    def noise_floor_w(self) -> float:
        """Noise plus interference."""
        return self.noise_w + self.interference_w

    @property
    def migration_charge(self) -> float:
        """What one migration adds to the service cost, equations (7) and (8)."""
        return self.migration_weight * self.migration_cost

    @property
    def mean_arrival_bits(self) -> float:
        """The nominal mean arrival per device and slot."""
        return self.arrivals.mean_bits

    @property
    def digest(self) -> str:
        """A hash of the parameters, of the data they point to and of custom models' code.

        Fields at their default are left out, so a field added later changes no hash.
        """
        identity = {
            name: model_identity(value) if isinstance(value, Model) else value
            for name, value in self
            if value != type(self).model_fields[name].default
        }
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    def replace(self, /, **changes: Any) -> "Scenario":
        """A validated copy with some fields changed."""
        for name in MODEL_FIELDS:
            if name in changes:
                try:
                    changes[name] = build_model(changes[name], getattr(self, name))
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
        return Scenario(**dict(self) | _count_servers(changes))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """As `replace`. Pydantic's own would skip every check."""
        return self.replace(**update or {})

    def to_dict(self) -> dict[str, Any]:
        """Every field's value, ready for JSON. `Scenario(**values)` gives it back."""
        values = self.model_dump(mode="json", exclude=set(MODEL_FIELDS))
        return {
            name: model_table(value) if isinstance(value, Model) else values[name]
            for name, value in self
        }


def _count_servers(fields: dict[str, Any]) -> dict[str, Any]:
    """Positions that come without a number of servers give that number."""
    positions = fields.get("server_positions_m")
    if isinstance(positions, list | tuple | np.ndarray) and np.iterable(positions):
        return {"num_servers": len(positions) or 1} | fields
    return fields
