"""A scenario's parts in N envs: their state, and their methods ready to call."""

import zlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.prices import bit_price
from omora_gym.slot.checks import PartError, call_checked, call_named, check_methods, numbers
from omora_gym.slot.handover import Handover, LongHandover
from omora_gym.slot.interface import Part, State
from omora_gym.slot.servers import Unlimited
from omora_gym.slot.state import INFO_KEYS, Slot
from omora_gym.slot.tasks.queues import TASK_KEYS
from omora_gym.support.errors import InputError
from omora_gym.world.episode import World, block_slots

Method = Callable[[Slot], Any]
_OWN_KEYS = (
    "server_queue_bits",
    "removed_bits",
    "dropped_bits",
    "dropped_share",
    "drop_cost",
    "extra_cost",
)


class Parts:
    """Each method here takes only the slot. The lists hold those of the parts that have one."""

    def __init__(self, scenario: Scenario, num_envs: int) -> None:
        self._parts: list[Part] = scenario.slot_parts
        for part in self._parts:
            check_methods(part)
        self._states: list[State] = [{} for _ in self._parts]
        self._keys, self._num_envs = _stream_keys(self._parts), num_envs
        self._starting, self._drawing = self._having("start"), self._having("draw")
        if not (scenario.has_tasks and scenario.work.cycles_per_bit):  # then it draws nothing
            self._drawing = [i for i in self._drawing if self._parts[i] is not scenario.work]
        [self.associate], [self.rates] = self._methods("associate"), self._methods("rates")
        [self.raised_power], [self.watts] = self._methods("raised_power"), self._methods("watts")
        self.silenced: Method | None = None
        for part, state in zip(self._parts, self._states, strict=True):
            if isinstance(part, Handover):
                self.rates, self.watts = part.interrupt(self.rates, self.watts, state)
            if isinstance(part, LongHandover):
                self.silenced = partial(part.silenced, state=state)
        [self.serve], self.work = self._methods("serve"), scenario.work
        self.shares = self._method(self._parts.index(scenario.servers), "shares")
        self.limits, self.drops = self._methods("limit"), self._methods("drop")
        self.removals = self._methods("remove")
        self.costs, self.updates = self._methods("cost"), self._methods("update")
        self.observers = self._methods("observe", also="columns")
        self.sensors = [(self._parts[i], self._states[i]) for i in self._having("sense")]
        self.movers = self._methods("move_servers")
        if len(self.movers) > 1:
            first, second = (self._parts[i] for i in self._having("move_servers")[:2])
            problem = f"is given by {first.kind} too. Only one part can move the servers."
            raise PartError.of(second, "move_servers", problem)
        self.has_users_part = not all(part.built_in for part in self._parts)
        self._reporters = list(zip(self._having("report"), self._methods("report"), strict=True))
        self._report_keys: dict[int, set[str]] = {}
        self.has_server_queues = scenario.has_tasks or type(scenario.servers) is not Unlimited
        self._taken_keys = {*INFO_KEYS, *_OWN_KEYS, *(TASK_KEYS if scenario.has_tasks else ())}
        self.drop_price = scenario.drop_penalty * bit_price(scenario)
        # A CPU with no task computes nothing, so with tasks the radio may have to do it all.
        cpu_hz = 0.0 if scenario.has_tasks else scenario.max_cpu_hz
        local_bps = np.divide(cpu_hz, scenario.device_cycles_per_bit)
        self.cpu_suffices = bool((local_bps >= scenario.min_rate_bps).all())  # for the minimum rate

    def _having(self, *methods: str) -> list[int]:
        """The parts that do more in one of the methods than `Part` does."""
        return [
            i
            for i, part in enumerate(self._parts)
            if any(Part.overrides_method(part, m) for m in methods)
            and hasattr(type(part), methods[0])
        ]

    def _methods(self, method: str, also: str = "") -> list[Method]:
        return [self._method(i, method) for i in self._having(method, also)]

    def _method(self, i: int, method: str) -> Method:
        part, state = self._parts[i], self._states[i]
        if part.built_in:
            return partial(getattr(part, method), state=state)
        return partial(call_checked, part, method, state)

    def start(self, env: int, world: World) -> None:
        """Give one env's parts the state of a new episode."""
        for i in self._starting:
            part, state = self._parts[i], self._states[i]
            given = call_named(part, "start", world.part_stream(self._keys[i]))
            if not isinstance(given, Mapping):
                raise PartError.of(part, "start", "must give a dict of numbers or arrays.")
            for name, value in given.items():
                values = _checked(part, "start", value)
                if name not in state:
                    state[name] = np.zeros((self._num_envs, *values.shape), values.dtype)
                if values.shape != state[name].shape[1:]:
                    raise PartError.of(part, "start", f"changed the shape of {name!r}.")
                # One episode's whole numbers must not truncate the next one's fractions.
                state[name] = state[name].astype(np.result_type(state[name], values), copy=False)
                state[name][env] = values

    def draw_block(self, world: World) -> dict[str, np.ndarray]:
        """What the parts draw for the block of slots that the world has just drawn."""
        block, slots = {}, block_slots(world.scenario)
        for i in self._drawing:
            part, stream = self._parts[i], world.part_stream(self._keys[i])
            values = _checked(part, "draw", call_named(part, "draw", stream, slots))
            if values.shape[:1] != (slots,):
                raise PartError.of(part, "draw", f"gave shape {values.shape}, not ({slots}, ...).")
            stream.first_slot += slots
            block[f"part {i}"] = values
        return block

    def show_draws(self, slot: Slot) -> None:
        """Put each part's draws for this slot in its state."""
        for i in self._drawing:
            self._states[i]["drawn"] = slot.timeline.at(slot.step, f"part {i}").copy()

    def other_costs(self, slot: Slot) -> dict[str, np.ndarray]:
        """The pieces (N, U) of `slot.other_cost`, by their keys in `info`."""
        costs = {}
        if slot.tasks:
            costs = {"holding_cost": slot.tasks.holding_cost, "drop_cost": slot.tasks.drop_cost}
        elif self.drops:
            costs = {"drop_cost": slot.dropped_bits * self.drop_price}
        if self.costs:
            costs["extra_cost"] = slot.other_cost - sum(costs.values())
        return costs

    def reports(self, slot: Slot) -> dict[str, np.ndarray]:
        """The parts' keys for `info`."""
        found: dict[str, np.ndarray] = {}
        if self.has_server_queues:
            found["server_queue_bits"] = slot.server_queue_bits
        if self.removals:
            found["removed_bits"] = slot.removed_bits
        if self.drops:
            found["dropped_bits"] = slot.dropped_bits
        if self.drops or self.costs:
            found |= {key: costs.sum(axis=1) for key, costs in self.other_costs(slot).items()}
        if slot.tasks:
            found |= slot.tasks.report()
        for i, report in self._reporters:
            given = report(slot)
            if given.keys() != self._report_keys.setdefault(i, set(given)):
                raise PartError.of(self._parts[i], "report", "must give the same keys every slot.")
            for key in given.keys() & {*found, *self._taken_keys}:
                raise PartError.of(self._parts[i], "report", f"gave {key!r}, which is taken.")
            found |= given
        return found


def _stream_keys(parts: list[Part]) -> list[tuple[int, int]]:
    """Keys that come from each part's name, so that adding a part changes no other's stream."""
    names = [part.stream_name or type(part).__name__ for part in parts]
    return [(zlib.crc32(name.encode()), names[:i].count(name)) for i, name in enumerate(names)]


def _checked(part: Part, method: str, given: Any) -> np.ndarray:
    """Finite numbers, of the type that they came in."""
    try:
        values = numbers(given)
        return np.array(given) if np.asarray(given).dtype.kind in "biu" else values
    except InputError as error:
        raise PartError.of(part, method, str(error)) from None
