"""On which scenarios the bounds hold: those where the paper's model can do at least as well."""

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.devices import device_constants
from omora_gym.support.errors import InputError

# These only ever lower a rate, or keep work waiting, at the same cost.
_RELAXED_KINDS = ("shared_band", "interference", "cellular", "shared_cpu")


def relaxed_devices(scenario: Scenario) -> np.ndarray:
    """The devices of a paper's model that can do all that the scenario's can, or else an error."""
    if scenario.has_tasks:
        raise InputError("The bound is derived for fluid work, and this scenario has whole tasks.")
    if not scenario.objective.uses_delay_budget(scenario):
        raise InputError(
            f"The bound is one on the default score, so it says nothing about the objective "
            f"{scenario.objective.kind}."
        )
    for part in scenario.changed_parts:
        if part.kind == "deadline":
            raise InputError(
                "The bound assumes that all work is served or left over. With deadline_slots it "
                "can be dropped instead, so the bound would not hold."
            )
        if part.kind not in _RELAXED_KINDS:
            raise InputError(
                f"The bound is derived for the paper's model, and may not hold with {part.kind}: "
                "an agent could score below it."
            )
    devices = device_constants(scenario)
    if scenario.radio.kind != "own_band":  # only the CPU is held to the minimum rate there
        local_bps = devices["max_cpu_hz"] / devices["cycles_per_bit"]
        devices["min_rate_bps"] = np.minimum(devices["min_rate_bps"], local_bps)
    return devices
