"""The kind of work `tasks`: its parameters, what it refuses, and its steps of the slot."""

from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from omora_gym.scenario import Scenario
from omora_gym.slot.interface import Part, State
from omora_gym.slot.parts import Parts
from omora_gym.slot.state import Slot
from omora_gym.slot.tasks import rules
from omora_gym.slot.tasks.observation import write_columns
from omora_gym.slot.tasks.queues import TaskQueues
from omora_gym.slot.work import Work, is_users
from omora_gym.spaces import layout
from omora_gym.spaces.controls import Choice
from omora_gym.spaces.tasks import task_columns
from omora_gym.support.errors import InputError
from omora_gym.support.settings import NonNegative, Positive, Settings, Whole
from omora_gym.world.interface import Stream

MAX_DEADLINE_SLOTS = 1_000  # a device's table has a place for a task of each age
_TravelSlots = Annotated[Whole, Field(le=MAX_DEADLINE_SLOTS)]


class Cloud(Settings):
    """A destination that is `delay_slots` from any server. Each device has `cpu_hz` to itself."""

    cpu_hz: Positive
    delay_slots: _TravelSlots


class Tasks(Work):
    """Each arrival is one task. It goes whole to one destination, and is finished or dropped."""

    kind: ClassVar[str] = "tasks"
    holding_cost: NonNegative = 1.0  # for each slot that a task spends in the system
    cost_per_drop: NonNegative = 10.0
    power_weight: NonNegative = 1.0
    forward_slots: _TravelSlots = 0  # to reach a server other than the device's own
    cloud: Cloud | None = None
    cycles_per_bit: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None

    @field_validator("cycles_per_bit", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | float) else value

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if not scenario.deadline_slots:
            raise InputError("Tasks need a deadline. Set deadline_slots, such as to 10.")
        if (longest := scenario.device_deadline_slots.max()) > MAX_DEADLINE_SLOTS:
            raise InputError(
                f"deadline_slots = {longest:,} is past the limit of {MAX_DEADLINE_SLOTS:,} for "
                "tasks. Lower it, or use longer slots."
            )
        for name, way_out in (
            ("drop_penalty", "A dropped task costs work.cost_per_drop."),
            ("delay_budget_slots", "A task pays work.holding_cost for each slot of its delay."),
        ):
            if getattr(scenario, name) != Scenario.model_fields[name].default:
                raise InputError(f"{name} is for fluid work, and not for tasks. {way_out}")
        for part in scenario.slot_parts:
            for method in filter(partial(Part.overrides_method, part), ("remove", "drop")):
                raise InputError(
                    f"{part.kind}.{method} takes bits out of a fluid, but a task stays whole. "
                    'Use work="fluid" with this part.'
                )
        _check_servers(scenario)

    def controls(self, scenario: Scenario) -> dict[str, Any]:
        return {"destination": Choice(scenario.num_destinations)}

    def draw(self, stream: Stream, slots: int) -> np.ndarray:
        """The cycles per bit of each slot's new task."""
        return stream.rng.choice(self.cycles_per_bit or (), (slots, stream.scenario.num_devices))

    def admit(self, slot: Slot) -> None:
        tasks = _queues(slot)
        new_tasks = slot.arrival_bits, tasks.new_cycles_per_bit, slot.controls["destination"]
        rules.admit(slot.records, tasks.records, tasks.table, *new_tasks)

    def advance(self, slot: Slot, parts: Parts) -> None:
        tasks = _queues(slot)
        queues = slot.records, tasks.records, tasks.table, tasks.waiting_tasks
        servers = parts.shares(slot), tasks.speeds_hz
        outcomes = tasks.renew_ended()
        rules.advance(slot.devices, tasks.constants, *queues, *servers, slot.episode_slot, outcomes)

    def settle(self, slot: Slot) -> None:
        rules.settle(slot.devices, self.power_weight, slot.records)

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return {
            name: layout.Column(0, layout.MAX_BITS_FEATURE, column.per_server)
            for name, column in task_columns(scenario).items()
        }

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The new task's cycles per bit, if they are drawn. `write_columns` gives the rest."""
        if self.cycles_per_bit is None:
            return {}
        drawn = _queues(slot).new_cycles_per_bit = state["drawn"]
        return {"cycles_per_bit": layout.bits_feature(drawn, slot.devices["cycles_per_bit"])}

    def write_columns(self, slot: Slot, columns: dict[str, Any], rows: np.ndarray) -> None:
        tasks, remote_places = _queues(slot), len(slot.capacity) + (self.cloud is not None)
        queues = tasks.records, tasks.table, tasks.waiting_tasks
        write_columns(slot.devices, *queues, remote_places, columns["cpu_wait"][0], rows)


def _check_servers(scenario: Scenario) -> None:
    servers = scenario.servers
    if is_users(servers, "serve") and not is_users(servers, "shares"):
        raise InputError(
            f"{servers.kind}.serve computes the bits of a fluid. For tasks, give the part a shares "
            "method, which splits each server among the devices."
        )
    try:
        is_valid = (servers.speeds_hz(scenario) > 0).all()
    except (AttributeError, TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise InputError(
            f"For tasks, {servers.kind} needs a parameter cpu_hz: one number above 0, or one for "
            f"each of the {scenario.num_servers} servers. Its shares are shares of that."
        )


def _queues(slot: Slot) -> TaskQueues:
    assert slot.tasks is not None
    return slot.tasks
