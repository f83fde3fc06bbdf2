"""The present slot of N envs, as named arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from omora_gym.compiler import kernel, record_type
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.slot.tasks.queues import TaskQueues
from omora_gym.spaces.controls import ActionLayout
from omora_gym.spaces.layout import SCORES, feature_gain
from omora_gym.world.episode import World, block_slots
from omora_gym.world.timeline import Timeline

_TOTAL_KEYS = ("service_cost", "power_w", "migrations", "backlog_bits", "backlog_change_bits")
_DEVICE_KEYS = ("server", "cpu_hz", "tx_power_w", "rate_bps", "queue_bits", "repaired", "outage")
INFO_KEYS = (*_TOTAL_KEYS, *_DEVICE_KEYS)


Record = Any  # one device's entry of `Slot.records`


class _PerDevice:
    """An array shaped (N, U), which is one field of the slot's `records`."""

    def __init__(self, dtype: type = np.float64) -> None:
        self.dtype = dtype

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, slot: "Slot | None", owner: type | None = None) -> Any:
        return self if slot is None else slot.records[self.name]

    def __set__(self, slot: "Slot", values: Any) -> None:
        slot.records[self.name] = values


class _Drawn:
    """What the world holds for the slot under way or, between steps, for the one that is next."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, slot: "Slot | None", owner: type | None = None) -> Any:
        return self if slot is None else slot.timeline.at(slot.step, self.name)


class Slot:
    """The steps fill these in from top to bottom, and overwrite them in the next slot.

    Kernels read the same numbers by device: `slot.cpu_hz[n, u]` is `records[n, u].cpu_hz`.
    """

    # Known as the slot begins.
    gain_feature = _Drawn("gain")  # (N, U, M), as observed; `gain` has it as a ratio
    mean_gain_feature = _Drawn("mean_gain")  # likewise
    arrival_bits = _Drawn("arrival_bits")  # a fluid's join the queue at the slot's end
    server_positions_m: np.ndarray  # (N, M, 3), the height last
    server = _PerDevice(np.int64)  # the last slot's, until the association
    queue_bits = _PerDevice()  # on the device, as far as the steps have come
    server_queue_bits = _PerDevice()  # the device's work at its server, likewise
    tasks: TaskQueues | None  # the tasks that the devices hold; None for a fluid
    # Read the action.
    controls: dict[str, np.ndarray]  # the parts' own decisions by name, (N, U) or (N, *shape)
    previous_server = _PerDevice(np.int64)
    backlog_before_bits = _PerDevice()  # both queues, as the slot began
    cpu_hz = _PerDevice()  # as asked for, and after the radio's step as applied
    tx_power_w = _PerDevice()  # likewise
    repaired = _PerDevice(np.bool_)  # whether the device got something else than it asked for
    cpu_idle = _PerDevice(np.bool_)  # whether it has no task; never so for a fluid
    radio_idle = _PerDevice(np.bool_)  # likewise
    # Associate.
    migrated = _PerDevice(np.bool_)
    # Radio.
    uplink_bps = _PerDevice()
    cpu_power_w = _PerDevice()
    radio_power_w = _PerDevice()
    # Serve and move the queues.
    rate_bps = _PerDevice()  # of the CPU and the uplink together
    outage = _PerDevice(np.bool_)
    computed_bits = _PerDevice()  # by the server, for this device
    removed_bits = _PerDevice()
    dropped_bits = _PerDevice()
    # Pay.
    other_cost = _PerDevice()  # of drops, of holding tasks, and the parts' own
    cost = _PerDevice()
    arrived_bits = _PerDevice()  # stays when `arrival_bits` moves on to the next slot
    # Observe.
    observation: np.ndarray  # (N, U x width), of the next slot; a new array each time

    hidden: tuple[str, ...] = ()  # the names that a user's code may not read

    def __init__(self, scenario: Scenario, num_envs: int) -> None:
        self.scenario = scenario
        self.worlds: dict[int, World] = {}  # of the envs that have an episode under way
        self.timeline = Timeline(num_envs, block_slots(scenario) + scenario.csi_delay_slots)
        self.step = 0  # of the timeline, which goes on across episodes
        self.started_at = np.zeros(num_envs, np.int64)  # the step at which each episode began
        self.server_positions_m = np.zeros((num_envs, scenario.num_servers, 3))
        self.action_layout, self.controls = ActionLayout(scenario), {}
        self.devices = device_constants(scenario)  # (U,): `devices["kappa"]` is each one's kappa
        self.capacity = scenario.capacities  # (M,)
        self.shape = num_envs, scenario.num_devices
        self.records = np.zeros(self.shape, _RECORD)
        # Each device's CPU, power and server scores in the action, clipped to their box.
        self.action = np.zeros((*self.shape, SCORES + scenario.num_servers), np.float32)
        self.totals = np.zeros(num_envs, _TOTALS)  # records of the sums over each env's devices
        self.tasks = TaskQueues(scenario, num_envs) if scenario.has_tasks else None
        self.reports: dict[str, np.ndarray] = {}  # the parts' keys for `info`, (N, U) or (N,)

    @property
    def episode_slot(self) -> np.ndarray:
        """The slot's number in its episode, from 0, shaped (N,)."""
        return self.step - self.started_at

    @property
    def positions_m(self) -> np.ndarray:
        """Where the devices are, shaped (N, U, 2)."""
        if "positions_m" in self.timeline.rings:  # they are copied there only for a user's parts
            return self.timeline.at(self.step, "positions_m")
        in_block = self.episode_slot % block_slots(self.scenario)
        return np.array([self.worlds[env].positions_m[i] for env, i in enumerate(in_block)])

    @property
    def scores(self) -> np.ndarray:
        """The agent's score for each server, from -1 to 1, shaped (N, U, M)."""
        return self.action[:, :, SCORES:]

    @property
    def gain(self) -> np.ndarray:
        """The power gain of every link, shaped (N, U, M)."""
        return feature_gain(self.gain_feature)

    @property
    def mean_gain(self) -> np.ndarray:
        """The same before fading."""
        return feature_gain(self.mean_gain_feature)

    @property
    def own_gain(self) -> np.ndarray:
        """The gain from each device to its server."""
        return feature_gain(self.on_own_link(self.gain_feature))

    @property
    def power_w(self) -> np.ndarray:
        """Each device's whole power."""
        return self.cpu_power_w + self.radio_power_w

    @property
    def backlog_bits(self) -> np.ndarray:
        """Each device's two queues together."""
        return self.queue_bits + self.server_queue_bits

    def apply(self, function: Callable[..., None]) -> None:
        """Call a compiled `function(device, record)` for every device of every env."""
        _over_devices(function)(self.devices, self.records)

    def on_own_link(self, values: np.ndarray) -> np.ndarray:
        """Of values by link (N, U, M), those of each device's link to its server."""
        return np.take_along_axis(values, self.server[..., None], axis=2)[..., 0]

    def per_server(self, values: np.ndarray, server: np.ndarray) -> np.ndarray:
        """The sums (N, M) of values (N, U), by each device's entry in `server`."""
        envs, servers = len(values), len(self.capacity)
        places = server + servers * np.arange(envs)[:, None]
        return np.bincount(places.ravel(), values.ravel(), envs * servers).reshape(envs, servers)

    def info(self, env: int) -> dict[str, Any]:
        """One env's `info`."""
        service_cost, power_w, migrations, backlog_bits, change_bits = self.totals.item(env)
        own = np.ndarray(self.shape[1], _RECORD, bytearray(self.records[env].tobytes()))  # a copy
        info = {
            "service_cost": service_cost,
            "power_w": power_w,
            "migrations": migrations,
            "backlog_bits": backlog_bits,
            "backlog_change_bits": change_bits,
            "server": own["server"],
            "cpu_hz": own["cpu_hz"],
            "tx_power_w": own["tx_power_w"],
            "rate_bps": own["rate_bps"],
            "queue_bits": own["queue_bits"],
            "repaired": own["repaired"],
            "outage": own["outage"],
        }
        for key, values in self.reports.items():
            info[key] = values[env].copy() if values.ndim > 1 else values.item(env)
        if self.tasks:
            for key, values in self.tasks.info().items():
                info[key] = values[env]
        return info

    def batch_info(self) -> dict[str, Any]:
        """The same keys, with the envs along the first axis."""
        info = {key: self.totals[key].copy() for key in _TOTAL_KEYS}
        info |= dict(zip(_DEVICE_KEYS, _device_info(self.records), strict=True))
        info |= {key: values.copy() for key, values in self.reports.items()}
        return info | self.tasks.info() if self.tasks else info

    def infos(self) -> list[dict[str, Any]]:
        """Every env's `info`."""
        batch = self.batch_info()
        columns = [values.tolist() if values.ndim == 1 else values for values in batch.values()]
        return [dict(zip(batch, row, strict=True)) for row in zip(*columns, strict=True)]


@cache
def _over_devices(function: Callable[..., None]) -> Callable[..., None]:
    def each(devices: np.ndarray, records: np.ndarray) -> None:
        for n in range(len(records)):
            for u in range(len(devices)):
                function(devices[u], records[n, u])

    each.__module__, each.__qualname__ = function.__module__, f"each_{function.__qualname__}"
    return kernel(each)


@kernel
def _device_info(records: np.ndarray) -> tuple[np.ndarray, ...]:
    """Copies of the arrays of `_DEVICE_KEYS`, in one pass."""
    shape = records.shape
    cpu_hz, tx_power_w = np.empty(shape), np.empty(shape)
    rate_bps, queue_bits = np.empty(shape), np.empty(shape)
    repaired, outage = np.empty(shape, np.bool_), np.empty(shape, np.bool_)
    server = np.empty(shape, np.int64)
    for n in range(shape[0]):
        for u in range(shape[1]):
            own = records[n, u]
            server[n, u], cpu_hz[n, u], tx_power_w[n, u] = own.server, own.cpu_hz, own.tx_power_w
            rate_bps[n, u], queue_bits[n, u] = own.rate_bps, own.queue_bits
            repaired[n, u], outage[n, u] = own.repaired, own.outage
    return server, cpu_hz, tx_power_w, rate_bps, queue_bits, repaired, outage


PER_DEVICE = {name: f.dtype for name, f in vars(Slot).items() if isinstance(f, _PerDevice)}
_RECORD = record_type(**PER_DEVICE)
_TOTALS = record_type(**dict.fromkeys(_TOTAL_KEYS, np.float64) | {"migrations": np.int64})
