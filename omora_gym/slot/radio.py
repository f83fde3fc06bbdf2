"""The built-in radios."""

from typing import Any, ClassVar

import numpy as np

from omora_gym import physics
from omora_gym.compiler import formula, kernel
from omora_gym.scenario import Scenario
from omora_gym.slot.interface import Radio, State
from omora_gym.slot.state import Slot
from omora_gym.spaces import layout
from omora_gym.support.settings import Positive
from omora_gym.world.interface import Stream


class OwnBand(Radio):
    """The paper's: each device has a band to itself."""

    kind: ClassVar[str] = "own_band"

    def rates(self, slot: Slot, state: State) -> np.ndarray:
        return own_band_rates(slot.devices, slot.records, slot.gain_feature)

    def raised_power(self, slot: Slot, state: State) -> np.ndarray:
        tx_power_w = slot.tx_power_w.copy()
        _raise_power(slot.devices, slot.records, slot.own_gain, tx_power_w)
        return tx_power_w


@kernel
def own_band_rates(devices: np.ndarray, records: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The rates (N, U). The logarithms have a loop of their own, which the compiler vectorises."""
    feature, tx_power_w = np.empty(records.shape), np.empty(records.shape)
    for n in range(len(records)):
        for u in range(len(devices)):
            own = records[n, u]
            feature[n, u], tx_power_w[n, u] = features[n, u, own.server], own.tx_power_w
    rate_bps, radio = np.empty(records.shape), devices[0]
    bandwidth_hz, noise_floor_w = radio.bandwidth_hz, radio.noise_floor_w
    for i in range(records.size):
        gain, power_w = layout.feature_gain(feature.flat[i]), tx_power_w.flat[i]
        rate_bps.flat[i] = physics.offload_rate_bps(gain, power_w, bandwidth_hz, noise_floor_w)
    return rate_bps


@kernel
def _raise_power(
    devices: np.ndarray, records: np.ndarray, gain: np.ndarray, tx_power_w: np.ndarray
) -> None:
    for n in range(len(gain)):
        for u in range(len(devices)):
            device = devices[u]
            if records[n, u].cpu_idle:  # the radio alone must give the minimum rate
                alone_w = physics.tx_power_for_w(device, gain[n, u], device.min_rate_bps)
                needed_w = min(device.max_tx_power_w, alone_w)
            else:
                needed_w = physics.tx_power_for_min_rate_w(device, gain[n, u])
            tx_power_w[n, u] = max(tx_power_w[n, u], needed_w)


class FixedRate(Radio):
    """A device sends at one rate whenever its power is above 0, whatever its channel."""

    kind: ClassVar[str] = "fixed"
    rate_bps: Positive = 14e6

    def rates(self, slot: Slot, state: State) -> np.ndarray:
        return fixed_rate_bps(slot.tx_power_w, self.rate_bps)


@formula
def fixed_rate_bps(tx_power_w: physics.Number, rate_bps: float) -> physics.Number:
    """The rate of the radio `fixed`."""
    return (tx_power_w > 0) * rate_bps


class SharedBand(Radio):
    """The devices that send to a server split its band, and so its noise, equally."""

    kind: ClassVar[str] = "shared_band"
    shares_band: ClassVar[bool] = True

    def start(self, stream: Stream) -> dict[str, Any]:
        scenario = stream.scenario
        return {"others": np.zeros((scenario.num_devices, scenario.num_servers))}

    def rates(self, slot: Slot, state: State) -> np.ndarray:
        band = slot.scenario.bandwidth_hz, slot.scenario.noise_floor_w
        feature, senders = _own_links(slot.records, slot.gain_feature)
        return physics.shared_rate_bps(
            layout.feature_gain(feature), slot.tx_power_w, senders, *band
        )

    def update(self, slot: Slot, state: State) -> None:
        _other_senders(slot.records, state["others"])

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return {"senders": layout.Column(0, 1, per_server=True)}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """The other devices that sent to each server in the last slot, over its capacity."""
        return {"senders": state["others"] / np.maximum(slot.capacity, 1)}


@kernel
def _own_links(records: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each device's gain feature, and its server's senders but at least 1, both shaped (N, U)."""
    feature, senders = np.empty(records.shape), np.empty(records.shape)
    by_server = np.zeros((len(records), features.shape[2]))
    for n in range(len(records)):
        for u in range(records.shape[1]):
            by_server[n, records[n, u].server] += records[n, u].tx_power_w > 0
        for u in range(records.shape[1]):
            server = records[n, u].server
            feature[n, u], senders[n, u] = features[n, u, server], max(by_server[n, server], 1.0)
    return feature, senders


@kernel
def _other_senders(records: np.ndarray, others: np.ndarray) -> None:
    """For each link (N, U, M), how many of the other devices send to its server."""
    envs, devices, servers = others.shape
    senders = np.zeros((envs, servers))
    for n in range(envs):
        for u in range(devices):
            senders[n, records[n, u].server] += records[n, u].tx_power_w > 0
        for u in range(devices):
            for m in range(servers):
                others[n, u, m] = senders[n, m]
            others[n, u, records[n, u].server] -= records[n, u].tx_power_w > 0


class Interference(Radio):
    """All devices send in one band, and every server hears them all."""

    kind: ClassVar[str] = "interference"

    def start(self, stream: Stream) -> dict[str, Any]:
        scenario = stream.scenario
        return {"heard_w": np.zeros((scenario.num_devices, scenario.num_servers))}

    def rates(self, slot: Slot, state: State) -> np.ndarray:
        _from_others(slot.gain * slot.tx_power_w[..., None], state["heard_w"])
        heard_w = slot.on_own_link(state["heard_w"])
        band = slot.scenario.bandwidth_hz, slot.scenario.noise_floor_w + heard_w
        return physics.offload_rate_bps(slot.own_gain, slot.tx_power_w, *band)

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return {"interference": layout.Column(0, layout.MAX_BITS_FEATURE, per_server=True)}

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        """How far the other devices raised each server's noise in the last slot: 1 is 20 dB."""
        rise = np.log1p(state["heard_w"] / slot.scenario.noise_floor_w) / layout.LOG_GAIN_UNIT
        return {"interference": np.minimum(rise, layout.MAX_BITS_FEATURE)}


class Cellular(SharedBand, Interference):
    """A server's senders split its band equally, and it hears the devices of all other servers.

    It has the state and the columns of both of those radios.
    """

    kind: ClassVar[str] = "cellular"

    def start(self, stream: Stream) -> dict[str, Any]:
        return SharedBand.start(self, stream) | Interference.start(self, stream)

    def rates(self, slot: Slot, state: State) -> np.ndarray:
        _from_others(_from_other_cells(slot.records, slot.gain_feature), state["heard_w"])
        feature, senders = _own_links(slot.records, slot.gain_feature)
        band = slot.scenario.bandwidth_hz, slot.scenario.noise_floor_w
        gain, heard_w = layout.feature_gain(feature), slot.on_own_link(state["heard_w"])
        return physics.cellular_rate_bps(gain, slot.tx_power_w, senders, *band, heard_w)

    def columns(self, scenario: Scenario) -> dict[str, Any]:
        return SharedBand.columns(self, scenario) | Interference.columns(self, scenario)

    def observe(self, slot: Slot, state: State) -> dict[str, np.ndarray]:
        return SharedBand.observe(self, slot, state) | Interference.observe(self, slot, state)


@kernel
def _from_other_cells(records: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The power that arrives over each link (N, U, M), and 0 over a device's link to its server."""
    received_w = np.empty(features.shape)
    for i in range(features.size):
        received_w.flat[i] = layout.feature_gain(features.flat[i])
    for n in range(len(records)):
        for u in range(records.shape[1]):
            own = records[n, u]
            for m in range(features.shape[2]):
                received_w[n, u, m] *= own.tx_power_w * (m != own.server)
    return received_w


@kernel
def _from_others(received_w: np.ndarray, others_w: np.ndarray) -> None:
    """For each link (N, U, M), the sum of what its server receives from the other devices.

    It adds those before and those after: a total less a device's own part would lose a weak
    interferer to rounding.
    """
    envs, devices, servers = received_w.shape
    for n in range(envs):
        for m in range(servers):
            before_w = after_w = 0.0
            for u in range(devices):
                others_w[n, u, m] = before_w
                before_w += received_w[n, u, m]
            for u in range(devices - 1, -1, -1):
                others_w[n, u, m] += after_w
                after_w += received_w[n, u, m]
