"""The parameters of a network, in SI units."""

import copy
import hashlib
import json
import math
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from omora_gym.scenario import kinds
from omora_gym.scenario.kinds import MODEL_FIELDS
from omora_gym.scenario.model import Model
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import check_input
from omora_gym.support.settings import (
    Coordinate,
    Count,
    NonNegative,
    OneOrEach,
    Positive,
    Settings,
    Whole,
    check_length,
)

MAX_PAIRS = 4_000_000  # devices x servers
MAX_EPISODE_SLOTS = 1_000_000_000
MAX_DEADLINE_SLOTS = 10_000
MAX_CSI_DELAY_SLOTS = 10_000
STEP_FIELDS = ("association", "radio", "servers", "power", "work")
DEVICE_FIELDS = (
    "cycles_per_bit",
    "max_cpu_hz",
    "max_tx_power_w",
    "kappa",
    "min_rate_bps",
    "load_factor",
    "deadline_slots",
)


def _model(field: str) -> Any:
    return Field(default_factory=lambda: kinds.default_model(field))


class Scenario(Settings):
    """A network and its workload. The defaults are the paper's where it gives a value."""

    num_devices: Count = 10
    num_servers: Count = 3
    area_m: tuple[Positive, Positive] = (100.0, 100.0)
    arrivals: Any = _model("arrivals")
    path_gain: Annotated[Positive, Field(le=1)] = 1e-4
    path_loss_exponent: NonNegative = 4.0
    reference_distance_m: Positive = 1.0
    fading: Any = _model("fading")
    bandwidth_hz: Positive = 1e6
    noise_w: NonNegative = 1e-13
    interference_w: NonNegative = 1e-10
    max_tx_power_w: OneOrEach[NonNegative] = 1.0
    amplifier_coefficient: Positive = 1.0
    max_cpu_hz: OneOrEach[NonNegative] = 2.15e9
    cycles_per_bit: OneOrEach[Positive] = 737.5
    kappa: OneOrEach[Positive] = 1e-28
    migration_cost: NonNegative = 0.1
    migration_weight: NonNegative = 0.1
    slot_s: Positive = 1.0
    server_capacity: OneOrEach[Whole] | None = 4
    min_rate_bps: OneOrEach[NonNegative] = 5e5
    circuit_power_w: NonNegative = 0.0
    mobility: Any = _model("mobility")
    server_positions_m: tuple[tuple[Coordinate, Coordinate], ...] | None = None
    episode_slots: Annotated[Count, Field(le=MAX_EPISODE_SLOTS)] = 1000
    delay_budget_slots: Positive = 3.0
    load_factor: OneOrEach[Positive] = 1.0
    shadowing: Any = _model("shadowing")
    association: Any = _model("association")
    radio: Any = _model("radio")
    servers: Any = _model("servers")
    power: Any = _model("power")
    deadline_slots: OneOrEach[Annotated[Count, Field(le=MAX_DEADLINE_SLOTS)]] | None = None
    drop_penalty: NonNegative = 10.0
    parts: tuple[Any, ...] = ()
    path_loss: Any = _model("path_loss")
    csi_delay_slots: Annotated[Whole, Field(le=MAX_CSI_DELAY_SLOTS)] = 0
    handover_s: NonNegative = 0.0
    work: Any = _model("work")
    objective: Any = _model("objective")

    # See `base`. These two take no part in equality or in a hash.
    _derived_from: str = PrivateAttr("paper")
    _base_is_pinned: bool = PrivateAttr(False)

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**_count_servers(fields))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(frozenset(vars(self).items()))

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle of an earlier release has no base, and lacks the fields added since."""
        values = state["__dict__"]
        for name in type(self).model_fields.keys() - values.keys():
            values[name] = self._default(name)
        private = {"_derived_from": "paper", "_base_is_pinned": False}
        private |= state.get("__pydantic_private__") or {}
        super().__setstate__(state | {"__pydantic_private__": private})

    @field_validator("area_m", mode="before")
    @classmethod
    def _square(cls, value: Any) -> Any:
        return (value, value) if isinstance(value, int | float) else value

    @field_validator(*MODEL_FIELDS, mode="plain")
    @classmethod
    def _build_model(cls, value: Any, info: ValidationInfo) -> Any:
        name = str(info.field_name)
        return kinds.build_field(name, value, cls._default(name))

    @classmethod
    def _default(cls, name: str) -> Any:
        return cls.model_fields[name].get_default(call_default_factory=True)

    @model_validator(mode="after")
    def _check_as_a_whole(self) -> Self:
        devices, servers = self.num_devices, self.num_servers
        if devices * servers > MAX_PAIRS:
            raise InputError(
                f"{devices:,} devices x {servers:,} servers is past the limit of "
                f"{MAX_PAIRS:,} pairs."
            )
        for name in DEVICE_FIELDS:
            check_length(name, getattr(self, name), devices, "devices")
        for name in ("server_capacity", "server_positions_m"):
            check_length(name, getattr(self, name), servers, "servers")
        self._check_capacity()
        if self.noise_floor_w == 0:
            raise InputError("noise_w and interference_w are both 0, so rates would be infinite.")
        for _, model in self._models():
            for path in model.paths().values():
                check_input(path, folder_too=True)
        if not hasattr(type(self.arrivals), "mean_bits") and "mean_bits" not in dict(self.arrivals):
            raise InputError(f"arrivals: {self.arrivals.kind} lacks mean_bits.")
        if not 0 < self.arrivals.mean_bits < math.inf:
            raise InputError(
                f"arrivals has a mean of {self.arrivals.mean_bits}; it must be above 0."
            )
        for _, model in self._models():
            model.check(self)
        return self

    def _models(self) -> list[tuple[str, Model]]:
        """Every model and part, with the name of its field."""
        named = [(name, getattr(self, name)) for name in kinds.KINDS]
        if self.handover_s:
            named.append(("handover_s", resolve_name(kinds.HANDOVER)(self)))
        if self.deadline_slots and not self.has_tasks:
            named.append(("deadline_slots", resolve_name(kinds.DEADLINE)()))
        return named + [("parts", part) for part in self.parts]

    def _check_capacity(self) -> None:
        devices, servers, places = self.num_devices, self.num_servers, int(self.capacities.sum())
        if places >= devices:
            return
        if isinstance(self.server_capacity, tuple):
            size, goal = f"with a capacity of {places} in all", f"a total of {devices}"
        else:
            size, goal = f"of capacity {self.server_capacity}", str(math.ceil(devices / servers))
        raise InputError(
            f"{devices} devices do not fit on {servers} server{'s' * (servers > 1)} {size}. "
            f"Raise server_capacity to {goal}, or add a server."
        )

    @property
    def base(self) -> str:
        """The named scenario that this one equals or, if none, that it was derived from.

        Agents take their policies and constants from the base.
        """
        from omora_gym.scenario.catalogue import scenario_name  # which imports this module

        return (not self._base_is_pinned and scenario_name(self)) or self._derived_from

    def with_base(self, name: str) -> Self:
        """An equal scenario with this base, which `replace` then keeps whatever it changes."""
        from omora_gym.scenario.catalogue import SCENARIOS

        if not (isinstance(name, str) and name in SCENARIOS):
            raise unknown_name("base scenario", name, SCENARIOS)
        pinned = copy.copy(self)
        pinned._derived_from, pinned._base_is_pinned = name, True
        return pinned

    @property
    def num_pairs(self) -> int:
        """Devices x servers, which time and memory grow with."""
        return self.num_devices * self.num_servers

    @property
    def capacities(self) -> np.ndarray:
        """How many devices each server could take, shaped (M,)."""
        given = self.num_devices if self.server_capacity is None else self.server_capacity
        each = given if isinstance(given, tuple) else (given,) * self.num_servers
        return np.array([min(places, self.num_devices) for places in each], np.int64)

    @property
    def device_cycles_per_bit(self) -> np.ndarray:
        """`cycles_per_bit` for each device, shaped (U,)."""
        return np.full(self.num_devices, self.cycles_per_bit)

    @property
    def device_deadline_slots(self) -> np.ndarray:
        """`deadline_slots` for each device, shaped (U,). It is 0 if there is no deadline."""
        return np.full(self.num_devices, self.deadline_slots or 0, np.int64)

    @property
    def has_tasks(self) -> bool:
        """Whether work comes as whole tasks, and not as a fluid."""
        return self.work.kind == "tasks"

    @property
    def num_destinations(self) -> int:
        """Where a task can go: its device, each server and any cloud. A fluid has none."""
        return 1 + self.num_servers + (self.work.cloud is not None) if self.has_tasks else 0

    @property
    def power_weight(self) -> float:
        """What one watt of a device's power adds to the service cost."""
        return self.work.power_weight if self.has_tasks else 1.0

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
        return self.arrivals.mean_bits * float(np.mean(self.load_factor))

    @property
    def device_arrival_bits(self) -> np.ndarray:
        """Each device's own nominal mean arrival, shaped (U,)."""
        return self.arrivals.mean_bits * np.full(self.num_devices, self.load_factor)

    @property
    def slot_parts(self) -> list[Any]:
        """Every part of the slot, in the order in which they are called."""
        in_slot = (*STEP_FIELDS, "handover_s", "deadline_slots", "parts")
        return [model for name, model in self._models() if name in in_slot]

    @property
    def changed_parts(self) -> list[Any]:
        """The parts of the slot that the paper's model does not have."""
        usual = [kinds.default_model(name) for name in STEP_FIELDS]
        return [part for part in self.slot_parts if part not in usual]

    @property
    def has_contention(self) -> bool:
        """Whether it has a built-in part that the paper's model lacks, a handover gap aside."""
        return any(part.built_in and part.kind != "handover" for part in self.changed_parts)

    @property
    def digest(self) -> str:
        """A hash of the parameters, of the data they point to and of custom models' code.

        Fields at their default are left out, so a field added later changes no hash.
        """
        identity = {
            name: _each_model(kinds.model_identity, value) if name in MODEL_FIELDS else value
            for name, value in self
            if value != (Scenario if name in Scenario.model_fields else self)._default(name)
        }
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    def loaded_sources(self) -> dict[str, list[bytes | None]]:
        """The files of the user's models and parts, as this process imported them."""
        return {model.kind: model.loaded_sources() for _, model in self._models()}

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with some fields changed. It remembers this scenario's `base`."""
        for name in MODEL_FIELDS:
            if name in changes:
                try:
                    changes[name] = kinds.build_field(name, changes[name], getattr(self, name))
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
        changed = type(self)(**dict(self) | _count_servers(changes))
        changed._derived_from, changed._base_is_pinned = self.base, self._base_is_pinned
        return changed

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Any:
        """As `replace`. Pydantic's own would skip every check."""
        return self.replace(**update or {})

    def to_dict(self) -> dict[str, Any]:
        """Every field's value, ready for JSON. `Scenario(**values)` gives an equal one."""
        values = self.model_dump(mode="json", exclude=set(MODEL_FIELDS))
        return {
            name: _each_model(kinds.model_table, value) if name in MODEL_FIELDS else values[name]
            for name, value in self
        }


def _each_model(function: Callable[[Model], Any], value: Any) -> Any:
    return list(map(function, value)) if isinstance(value, tuple) else function(value)


def _count_servers(fields: dict[str, Any]) -> dict[str, Any]:
    """Positions that come without a number of servers give that number."""
    positions = fields.get("server_positions_m")
    if isinstance(positions, list | tuple | np.ndarray) and np.iterable(positions):
        return {"num_servers": len(positions) or 1} | fields
    return fields
