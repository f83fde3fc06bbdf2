"""The one simulator: N episodes, stepped together. Every interface and evaluation runs this."""

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from omora_gym import spaces
from omora_gym.compiler.fast_math import unrolled
from omora_gym.scenario import Scenario
from omora_gym.slot import fused, steps
from omora_gym.slot.association import assign_each
from omora_gym.slot.checks import PartError
from omora_gym.slot.observation import write_rows
from omora_gym.slot.parts import Parts
from omora_gym.slot.sensing import Sensing
from omora_gym.slot.state import Slot
from omora_gym.slot.tasks.queues import TASK
from omora_gym.support.errors import InputError
from omora_gym.world.channel import link_features
from omora_gym.world.episode import World, block_slots
from omora_gym.world.fused import quickest_world

MAX_ENVS = 32_768
MAX_BATCH_PAIRS = 50_000_000  # devices x servers x envs
MAX_BLOCK_BYTES = 4 * 2**30  # of all envs' blocks of world together


def check_batch(scenario: Scenario, num_envs: int) -> int:
    """Refuse a batch that is past the limits, before any memory is taken."""
    if isinstance(num_envs, bool) or not isinstance(num_envs, Integral) or num_envs < 1:
        raise InputError(f"num_envs must be a whole number, 1 or more, not {num_envs!r}.")
    if num_envs > MAX_ENVS:
        raise InputError(f"{num_envs:,} envs is past the limit of {MAX_ENVS:,}.")
    if int(num_envs) * scenario.num_pairs > MAX_BATCH_PAIRS:
        raise InputError(
            f"{scenario.num_devices:,} devices x {scenario.num_servers:,} servers x {num_envs:,} "
            f"envs is past the limit of {MAX_BATCH_PAIRS:,}. Use fewer envs."
        )
    # A slot holds two float32 gains a link, and a float64 arrival and position a device.
    slots = block_slots(scenario) + 1 + scenario.csi_delay_slots
    # If servers move, the five random numbers that may lie behind a link's gain are kept too.
    link_bytes = 8 + 20 * any(part.overrides_method("move_servers") for part in scenario.slot_parts)
    env_bytes = slots * (link_bytes * scenario.num_pairs + 24 * scenario.num_devices)
    # A deadline keeps a number, or a whole task, for each of its slots and each device.
    entry_bytes = TASK.itemsize if scenario.has_tasks else 8
    env_bytes += entry_bytes * int(scenario.device_deadline_slots.max()) * scenario.num_devices
    if env_bytes > MAX_BLOCK_BYTES:
        raise InputError(
            f"One env of {scenario.num_devices:,} devices needs {env_bytes / 2**30:.1f} GiB, past "
            f"the limit of {MAX_BLOCK_BYTES // 2**30} GiB. Use fewer devices, or lower "
            "deadline_slots or csi_delay_slots."
        )
    if int(num_envs) * env_bytes > MAX_BLOCK_BYTES:
        raise InputError(
            f"The worlds of {num_envs:,} such envs are past the limit of "
            f"{MAX_BLOCK_BYTES // 2**30} GiB. Use at most {MAX_BLOCK_BYTES // env_bytes:,} envs."
        )
    return int(num_envs)


class Simulator:
    """N episodes of one scenario, stepped together. Each may be restarted on its own."""

    def __init__(self, scenario: Scenario, num_envs: int = 1) -> None:
        self.scenario = scenario
        self.num_envs = num_envs = check_batch(scenario, num_envs)
        self.slot, self.parts = Slot(scenario, num_envs), Parts(scenario, num_envs)
        self.fused = fused.fits(self.slot, self.parts)
        self.worlds = self.slot.worlds
        self._sensing = Sensing(scenario, self.parts.sensors)
        devices = scenario.num_devices
        self._rows_shape = num_envs, devices, spaces.observation_width(scenario)
        self.observation_shape = num_envs, devices * self._rows_shape[2]
        self.action_shape = num_envs, self.slot.action_layout.size
        self._columns, self._capacity = spaces.part_columns(scenario), unrolled(scenario.capacities)
        self._block_slots = block_slots(scenario)
        self._new_world: Callable[[Scenario, int], World] = (
            partial(World, keep_drawn=True) if self.parts.movers else quickest_world(scenario)
        )
        self._next_block_at = 0

    def step(self, actions: ArrayLike) -> Slot:
        """Play one slot in every env. A bad action raises and changes nothing."""
        slot, parts = self.slot, self.parts
        if len(self.worlds) < self.num_envs:
            raise ResetNeeded("Call reset() before step().")
        steps.read_action(slot, spaces.as_action(actions, self.action_shape))
        try:
            if slot.step + 1 >= self._next_block_at:
                self._draw_ahead()
            if self.fused:
                return self._step_fused()
            parts.work.admit(slot)
            steps.associate(slot, parts)
            steps.transmit(slot, parts)
            parts.work.advance(slot, parts)
            steps.pay(slot, parts)
            for move_servers in parts.movers:
                self._place_servers(move_servers(slot))
            slot.step += 1
            slot.observation = self.observe()
        except BaseException:  # the slot is only partly played, so the envs need a reset
            self.worlds.clear()
            raise
        return slot

    def _step_fused(self) -> Slot:
        """The same steps for the paper's parts, in one compiled call."""
        rows = np.empty(self._rows_shape, np.float32)
        fused.play(self.slot, self._capacity, rows)
        self.slot.step += 1
        self.slot.observation = rows.reshape(self.observation_shape)
        return self.slot

    def _place_servers(self, positions_m: np.ndarray) -> None:
        """Put the servers where they are in the next slot, and work out that slot's gains again."""
        slot, later = self.slot, self.slot.step + 1
        slot.server_positions_m = positions_m
        drawn = {name: slot.timeline.at(later, name) for name in self.worlds[0].drawn}
        devices_m = slot.timeline.at(later, "positions_m")
        try:
            gain, mean_gain = link_features(self.scenario, devices_m, positions_m, drawn)
        except InputError as error:
            [part] = (
                part for part in self.scenario.slot_parts if part.overrides_method("move_servers")
            )
            raise PartError.of(part, "move_servers", f"gave unusable positions: {error}") from None
        slot.timeline.at(later, "gain")[:] = gain
        slot.timeline.at(later, "mean_gain")[:] = mean_gain

    def observe(self) -> np.ndarray:
        """The observations of the slot that is about to begin."""
        if len(self.worlds) < self.num_envs:
            raise ResetNeeded("Reset every env first.")
        slot, rows = self.slot, np.empty(self._rows_shape, np.float32)
        self.parts.show_draws(slot)
        seen_step = slot.step - self.scenario.csi_delay_slots
        write_rows(
            slot.devices,
            self._capacity,
            slot.records,
            slot.arrival_bits,
            slot.timeline.at(seen_step, "gain"),
            slot.timeline.at(seen_step, "mean_gain"),
            slot.timeline.at(seen_step - 1, "mean_gain"),
            rows,
        )
        self.parts.work.write_columns(slot, self._columns, rows)
        for observer in self.parts.observers:
            for name, values in observer(slot).items():
                rows[:, :, self._columns[name][0]] = values
        self._sensing.sense(slot, rows)
        return rows.reshape(self.observation_shape)

    def seen_slot(self) -> Slot:
        """The slot that is about to begin, as the agent sees it. Kinds of action read this one."""
        return self._sensing.seen_slot(self.slot)

    def reset(self, seeds: Iterable[int]) -> np.ndarray:
        """Start an episode in every env, and return the observations."""
        for env, seed in zip(range(self.num_envs), seeds, strict=True):
            self.restart(env, seed)
        return self.observe()

    def restart(self, env: int, seed: int) -> None:
        """Start an episode in one env: empty queues, on the servers of greatest mean gain.

        Call `observe` before the next step.
        """
        self.worlds.pop(env, None)
        self._next_block_at, self.slot.started_at[env] = 0, self.slot.step
        world = self._new_world(self.scenario, seed)
        own = self.slot.records[env : env + 1]
        block = world.draw_block()
        self.parts.start(env, world)
        self.slot.timeline.write(env, self.slot.step, block | self._for_parts(world))
        self.slot.server_positions_m[env] = world.server_points_m
        # The trend and the delayed gains read the slots before slot 0, which repeat its gains.
        before = self.scenario.csi_delay_slots + 1
        repeated = {name: block[name][:1].repeat(before, 0) for name in ("gain", "mean_gain")}
        self.slot.timeline.write(env, self.slot.step - before, repeated)
        own["queue_bits"], own["server_queue_bits"], own["previous_server"] = 0, 0, -1
        if self.slot.tasks:
            self.slot.tasks.clear(env)
        scores = self.slot.scores[env : env + 1]
        scores[:] = block["mean_gain"][0]
        own["server"] = assign_each(own, scores, self._capacity)
        self.worlds[env] = world

    @property
    def slots(self) -> np.ndarray:
        """How many slots each env has played in its episode."""
        return self.slot.episode_slot

    def positions_m(self, env: int) -> np.ndarray:
        """Where an env's devices are now, shaped (U, 2)."""
        return self.worlds[env].positions_m[self.slots[env] % self._block_slots]

    def check_action(self, actions: ArrayLike) -> np.ndarray:
        """The actions as `step` takes them, or the error that it would raise."""
        actions = spaces.as_action(actions, self.action_shape)
        if not np.isfinite(actions).all():
            raise spaces.non_finite_action(actions, self.scenario)
        return actions

    def _for_parts(self, world: World) -> dict[str, np.ndarray]:
        """What the parts need of the block that the world has just drawn, and their own draws."""
        block = self.parts.draw_block(world)
        if self.parts.has_users_part or self.parts.movers:
            block["positions_m"] = world.positions_m
        return block | world.drawn

    def _draw_ahead(self) -> None:
        """Draw a block for the envs whose next slot is the first of one."""
        in_block = (self.slots + 1) % self._block_slots
        for env in np.flatnonzero(in_block == 0).tolist():
            block = self.worlds[env].draw_block() | self._for_parts(self.worlds[env])
            self.slot.timeline.write(env, self.slot.step + 1, block)
        self._next_block_at = self.slot.step + 1 + self._block_slots - int(in_block.max())
