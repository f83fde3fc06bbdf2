"""A batch of episodes: their state, their worlds, and the call to the transition."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from omora_gym import spaces
from omora_gym.physics import device_constants
from omora_gym.scenario import Scenario
from omora_gym.slot import transition as tr
from omora_gym.slot.assignment import best_assignment
from omora_gym.spaces.layout import MEAN_GAIN
from omora_gym.spaces.observation import write_observations
from omora_gym.support.errors import InputError
from omora_gym.support.threads import over_envs
from omora_gym.world.episode import World, block_slots

MAX_ENVS = 32_768
MAX_BATCH_PAIRS = 50_000_000  # devices x servers x envs
MAX_BLOCK_BYTES = 4 * 2**30  # of all envs' blocks of world together
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


@dataclass(slots=True)
class Outcome:
    """What one slot did in N envs. `omora_gym.slot.transition` names the rows."""

    observation: np.ndarray  # (N, U x (2 + 4M))
    server: np.ndarray  # (N, U)
    amounts: np.ndarray  # (AMOUNTS, N, U)
    flags: np.ndarray  # (FLAGS, N, U)
    totals: np.ndarray  # (TOTALS, N)

    def info(self, env: int) -> dict[str, Any]:
        """One env's `info`."""
        totals = self.totals[:, env].tolist()
        return self._info(totals, int(totals[tr.MIGRATIONS]), env)

    def infos(self) -> list[dict[str, Any]]:
        """Every env's `info`."""
        batch = self.batch_info()
        columns = [values.tolist() if values.ndim == 1 else values for values in batch.values()]
        return [dict(zip(batch, row, strict=True)) for row in zip(*columns, strict=True)]

    def batch_info(self) -> dict[str, Any]:
        """The same keys, with the envs along the first axis."""
        return self._info(self.totals, self.totals[tr.MIGRATIONS].astype(np.int64), slice(None))

    def _info(self, totals: Any, migrations: Any, envs: int | slice) -> dict[str, Any]:
        amounts, flags = self.amounts, self.flags
        return {
            "service_cost": totals[tr.SERVICE_COST],
            "power_w": totals[tr.POWER_W],
            "migrations": migrations,
            "backlog_bits": totals[tr.BACKLOG_BITS],
            "backlog_change_bits": totals[tr.BACKLOG_CHANGE_BITS],
            "server": self.server[envs],
            "cpu_hz": amounts[tr.CPU_HZ, envs],
            "tx_power_w": amounts[tr.TX_POWER_W, envs],
            "rate_bps": amounts[tr.RATE_BPS, envs],
            "queue_bits": amounts[tr.QUEUE_BITS, envs],
            "repaired": flags[tr.REPAIRED, envs],
            "outage": flags[tr.OUTAGE, envs],
        }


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
    env_bytes = (block_slots(scenario) + 1) * (8 * scenario.num_pairs + 24 * scenario.num_devices)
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
        devices = scenario.num_devices
        self.queue_bits = np.zeros((num_envs, devices))
        self.server = np.zeros((num_envs, devices), np.int64)
        self.worlds: dict[int, World] = {}
        self.observation_shape = num_envs, devices * spaces.observation_width(scenario)
        self.action_shape = num_envs, devices * spaces.action_width(scenario)
        self._pairs = scenario.num_pairs
        self._devices, self._capacity = device_constants(scenario), scenario.capacities
        rows = block_slots(scenario) + 1
        self._links = np.zeros((num_envs, 2, rows, self._pairs), np.float32)
        self._arrival_bits = np.zeros((num_envs, rows, devices))
        self._cursor = np.ones(num_envs, np.int64)
        self._steps = 0  # since the simulator was made
        self._started_at = np.zeros(num_envs, np.int64)  # in those steps
        self._next_refill = 0  # likewise

    @property
    def slots(self) -> np.ndarray:
        """How many slots each env has played in its episode."""
        return self._steps - self._started_at

    def positions_m(self, env: int) -> np.ndarray:
        """Where an env's devices are now, shaped (U, 2)."""
        return self.worlds[env].positions_m[self._cursor[env] - 1]

    def reset(self, seeds: Iterable[int]) -> np.ndarray:
        """Start an episode in every env, and return the observations."""
        observation = np.empty(self.observation_shape, np.float32)
        for env, seed in zip(range(self.num_envs), seeds, strict=True):
            self.restart(env, seed, observation)
        return observation

    def restart(self, env: int, seed: int, observation: np.ndarray) -> None:
        """Start an episode in one env, and write its row of `observation`."""
        world = World(self.scenario, seed)
        links = self._links[env]
        world.draw_block(links[:, 1:], self._arrival_bits[env, 1:])
        self.worlds[env] = world
        links[:, 0] = links[:, 1]  # so that the first trend is zero
        self._cursor[env], self._started_at[env], self._next_refill = 1, self._steps, 0
        self.queue_bits[env] = 0
        log_mean_gain = links[MEAN_GAIN, 1].reshape(self.scenario.num_devices, -1)
        self.server[env] = best_assignment(-log_mean_gain.astype(np.float64), self._capacity)
        self._observe(env, env + 1, observation)

    def observe(self) -> np.ndarray:
        """The current observations."""
        if len(self.worlds) < self.num_envs:
            raise ResetNeeded("Reset every env first.")
        observation = np.empty(self.observation_shape, np.float32)
        self._observe(0, self.num_envs, observation)
        return observation

    def _observe(self, first: int, end: int, observation: np.ndarray) -> None:
        world = self._links, self._arrival_bits, self._cursor
        state, scratch = (self.queue_bits, self.server), np.empty(2 * self.server[first:end].size)
        write_observations(first, end, self._devices, *world, *state, scratch, observation)

    def check_action(self, actions: ArrayLike) -> np.ndarray:
        """The actions as the transition takes them, or an error that says what is wrong."""
        actions = spaces.as_action(actions, self.action_shape)
        bad = tr.first_beyond(actions, _LARGEST_FLOAT32)
        if bad >= 0:
            raise self._non_finite(actions, bad)
        return actions

    def step(self, actions: ArrayLike) -> Outcome:
        """Play one slot in every env. A bad action raises and changes nothing."""
        num_envs, devices = shape = self.queue_bits.shape
        if len(self.worlds) < num_envs:
            raise ResetNeeded("Call reset() before step().")
        actions = self.check_action(actions)
        if self._steps >= self._next_refill:
            self._refill()
        outcome = Outcome(
            np.empty(self.observation_shape, np.float32),
            np.empty(shape, np.int64),
            np.empty((tr.AMOUNTS, num_envs, devices)),
            np.empty((tr.FLAGS, num_envs, devices), np.bool_),
            np.empty((tr.TOTALS, num_envs)),
        )
        over_envs(
            tr.advance,
            num_envs,
            self._pairs,
            actions,
            self._devices,
            self._capacity,
            self._links,
            self._arrival_bits,
            self._cursor,
            self.queue_bits,
            self.server,
            outcome.server,
            outcome.observation,
            outcome.amounts,
            outcome.flags,
            outcome.totals,
        )
        self._steps += 1
        return outcome

    def _refill(self) -> None:
        """Draw the next block for envs at the end of theirs. The current slot moves to row 0."""
        last = self._links.shape[2] - 1
        for env in np.flatnonzero(self._cursor == last).tolist():
            links, arrival_bits = self._links[env], self._arrival_bits[env]
            links[:, 0], arrival_bits[0] = links[:, last], arrival_bits[last]
            self.worlds[env].draw_block(links[:, 1:], arrival_bits[1:])
            self._cursor[env] = 0
        self._next_refill = self._steps + last - int(self._cursor.max())

    def _non_finite(self, actions: np.ndarray, index: int) -> InputError:
        env, entry = divmod(index, actions.shape[1])
        what = "NaN" if np.isnan(actions[env, entry]) else "infinity"
        device = entry // spaces.action_width(self.scenario)
        place = f" of env {env}" if self.num_envs > 1 else ""
        return InputError(
            f"The action{place} holds {what} at index {entry} (device {device}). "
            "Every entry must be finite."
        )
