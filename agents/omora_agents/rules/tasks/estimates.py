"""What each new task can expect at each destination, from the observation alone.

There are K new tasks in a batch of observations, and D destinations: the device, each server, and
the cloud if there is one. The estimates take the other devices' load to stay as it is now.
"""

from typing import NamedTuple

import numpy as np

from omora_gym import physics
from omora_gym.compiler import kernel
from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.spaces import State, decode_observation, layout
from omora_gym.spaces.destinations import task_cpu_hz
from omora_gym.spaces.tasks import TaskState

Place = tuple[np.ndarray, np.ndarray]  # the env and the device of each new task
_MOST_DEADLINES = 10  # an estimate of a stage is cut at this many deadlines, as a rate may be 0


class Estimates(NamedTuple):
    """Each array is shaped (K, D). A stage that a destination does not have takes 0 slots."""

    delay_slots: np.ndarray  # from the task's arrival to its end
    slack_slots: np.ndarray  # the deadline less the delay; the task is late if this is below 0
    cpu_slots: np.ndarray  # in which the device computes the task
    radio_slots: np.ndarray  # in which the device sends it
    remote_slots: np.ndarray  # in which a server or the cloud computes it
    power_w: np.ndarray  # the device's, summed over those slots
    link: np.ndarray  # the server that the device would send to
    migrates: np.ndarray  # whether that is another server than the one that it has
    is_away: np.ndarray  # whether the destination is a server other than the device's home


class Estimator:
    """Makes the `Estimates` for one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.devices = scenario, device_constants(scenario)
        cloud, numbers = scenario.work.cloud, np.arange(scenario.num_destinations)
        self.is_local, self.is_cloud = numbers == 0, numbers > scenario.num_servers
        self.is_server = ~self.is_local & ~self.is_cloud
        self.server = np.where(self.is_server, numbers - 1, 0)  # 0 where it is no server
        speeds_hz = scenario.servers.speeds_hz(scenario)[self.server]
        self.speeds_hz = np.where(self.is_cloud, cloud.cpu_hz if cloud else 0.0, speeds_hz)
        self._cloud_slots = self.is_cloud * (cloud.delay_slots if cloud else 0)
        self.deadline_slots = scenario.device_deadline_slots
        # Under `strongest` the channel picks the link. Under the others the task's server does.
        self._task_picks_link = scenario.association.kind != "strongest"
        self._radio_w = np.array(
            [
                physics.radio_power_w(each, each.max_tx_power_w)
                for each in self.devices.view(np.recarray)
            ]
        )

    def new_tasks(self, observations: np.ndarray) -> tuple[State, Place]:
        """The state of a batch of observations, and the devices that have a new task."""
        state = decode_observation(observations.reshape(len(observations), -1), self.scenario)
        env, device = np.nonzero(state.arrival_bits > 0)
        return state, (env, device)

    def __call__(self, state: State, place: Place) -> Estimates:
        """The estimates for the new tasks at `place`, in a state that is shaped (N, U, ...)."""
        scenario, tasks, device = self.scenario, task_state(state), place[1]
        deadline_slots = self.deadline_slots[device, None]
        most_slots = _MOST_DEADLINES * deadline_slots
        own = state.previous_server[place][:, None]
        link = np.where(self.is_server & self._task_picks_link, self.server, own)
        migrates = link != own

        slot_bits = self.uplink_bps(state, place, link, state.mean_gain) * scenario.slot_s
        radio_slots = _whole_slots(state.arrival_bits[place][:, None], slot_bits, most_slots)
        radio_wait_slots = _whole_slots(
            tasks.radio_queue_bits[place][:, None], slot_bits, most_slots
        )
        if scenario.radio.kind == "fixed":  # then the observed wait is exact
            radio_wait_slots = tasks.radio_wait_slots[place][:, None]
        is_forwarded = self.is_server & (link != self.server)
        arrival_slots = (
            np.minimum(radio_wait_slots, deadline_slots - 1)
            + migrates * scenario.handover_s / scenario.slot_s
            + radio_slots
            + is_forwarded * scenario.work.forward_slots
            + self._cloud_slots
        )

        work_cycles = self.own_work_cycles(tasks, place)
        slot_cycles = self.speeds_hz * scenario.slot_s / (1 + self.other_devices(tasks, place))
        remote_slots = _whole_slots(tasks.task_cycles[place][:, None], slot_cycles, most_slots)
        ahead_slots = _whole_slots(work_cycles, slot_cycles, deadline_slots - 1)
        remote_delay_slots = np.maximum(arrival_slots, ahead_slots) + remote_slots

        cpu_wait_slots, work = tasks.cpu_wait_slots[place], scenario.work
        cpu_slots, cpu_power_w = _on_own_cpu(
            self.devices[device],
            tasks.task_cycles[place],
            deadline_slots[:, 0] - cpu_wait_slots,
            most_slots[:, 0],
            work.holding_cost,
            work.power_weight,
        )[..., None]
        local = self.is_local
        delay_slots = np.where(local, cpu_wait_slots[:, None] + cpu_slots, remote_delay_slots)
        return Estimates(
            delay_slots=delay_slots,
            slack_slots=deadline_slots - delay_slots,
            cpu_slots=cpu_slots * local,
            radio_slots=radio_slots * ~local,
            remote_slots=remote_slots * ~local,
            power_w=np.where(local, cpu_power_w, radio_slots * self._radio_w[device, None]),
            link=link,
            migrates=migrates,
            is_away=self.is_server & (self.server != self.home(state)[place][:, None]),
        )

    def uplink_bps(
        self, state: State, place: Place, link: np.ndarray, gains: np.ndarray
    ) -> np.ndarray:
        """The rate on each link (K, D) at full power, beside the devices that have a task to send.

        A user's radio is taken to give the rate that it gave last, or before that the paper's.
        """
        scenario, radio = self.scenario, self.scenario.radio
        if radio.kind == "fixed":
            return np.full(link.shape, radio.rate_bps)
        pair = place[0][:, None], place[1][:, None], link
        senders = 1 + self.other_senders(state, place, link) if radio.shares_band else 1
        noise_w = scenario.noise_floor_w
        if radio.kind in ("interference", "cellular"):
            noise_w = noise_w * np.exp(state.parts["interference"][pair] * layout.LOG_GAIN_UNIT)
        tx_power_w = self.devices["max_tx_power_w"][pair[1]]
        rate_bps = physics.shared_rate_bps(
            gains[pair], tx_power_w, senders, scenario.bandwidth_hz, noise_w
        )
        if radio.built_in:
            return rate_bps
        last_bps = task_state(state).uplink_bps[place][:, None]
        return np.where(last_bps > 0, last_bps, rate_bps)

    def other_senders(self, state: State, place: Place, link: np.ndarray) -> np.ndarray:
        """How many other devices have a task to send to each link's server, (K, D)."""
        return self.of_cell_mates(task_state(state).radio_tasks > 0, state, place, link)

    def of_cell_mates(
        self, values: np.ndarray, state: State, place: Place, link: np.ndarray
    ) -> np.ndarray:
        """The sum of values (N, U) over the other devices at each link's server, (K, D)."""
        envs, servers = len(values), self.scenario.num_servers
        cells = state.previous_server + servers * np.arange(envs)[:, None]
        sums = np.bincount(cells.ravel(), values.ravel(), envs * servers).reshape(envs, servers)
        is_own = link == state.previous_server[place][:, None]
        return np.maximum(sums[place[0][:, None], link] - is_own * values[place][:, None], 0)

    def own_work_cycles(self, tasks: TaskState, place: Place) -> np.ndarray:
        """The device's unfinished work that is bound for each server and the cloud, (K, D)."""
        at_servers = tasks.server_work_cycles[place][:, self.server] * self.is_server
        return at_servers + tasks.cloud_work_cycles[place][:, None] * self.is_cloud

    def other_devices(self, tasks: TaskState, place: Place) -> np.ndarray:
        """How many other devices each server is serving, (K, D). Nobody shares the cloud."""
        others = tasks.server_devices[place] - (tasks.server_work_cycles[place] > 0)
        return np.maximum(others, 0)[:, self.server] * self.is_server

    def home(self, state: State) -> np.ndarray:
        """The server that each device should prefer, (N, U). Equal servers are shared out."""
        if not self._task_picks_link:
            return state.previous_server
        if self.scenario.radio.kind == "fixed":
            shared_out = np.arange(self.scenario.num_devices) % self.scenario.num_servers
            return np.broadcast_to(shared_out, state.previous_server.shape)
        return state.mean_gain.argmax(axis=-1)


def task_state(state: State) -> TaskState:
    """The state's tasks, in a scenario that has them."""
    assert state.tasks is not None
    return state.tasks


def _whole_slots(amount: np.ndarray, per_slot: np.ndarray, most_slots: np.ndarray) -> np.ndarray:
    """The slots that an amount takes: at least 1 if there is any, and at most `most_slots`."""
    slots = np.ceil(np.minimum(amount / np.maximum(per_slot, 1e-30), most_slots) - 1e-6)
    return np.maximum(slots, amount > 0)


@kernel
def _on_own_cpu(
    devices: np.ndarray,  # (K,)
    cycles: np.ndarray,
    slots_left: np.ndarray,  # when the CPU starts the task
    most_slots: np.ndarray,
    holding_cost: float,
    power_weight: float,
) -> np.ndarray:
    """The slots and the summed power (2, K) of each task at the `offload` action's frequency."""
    found = np.empty((2, len(cycles)))
    for k in range(len(cycles)):
        device = devices[k]
        cpu_hz = task_cpu_hz(device, cycles[k], slots_left[k], holding_cost, power_weight)
        # The CPU stays idle on a task that cannot finish. Its slots are counted at full speed.
        slots = physics.whole_slots(cycles[k], (cpu_hz or device.max_cpu_hz) * device.slot_s)
        found[0, k] = min(slots, most_slots[k])  # a device may have no CPU
        found[1, k] = found[0, k] * physics.cpu_power_w(cpu_hz, device.kappa)
    return found
