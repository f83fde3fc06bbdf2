"""What to write along an axis, and in which unit."""

import math

import numpy as np

_NAMES = {
    "V": "Control parameter V",
    "num_devices": "Number of devices",
    "num_servers": "Number of servers",
    "area_m": "Side of the area",
    "kappa": "Switched capacitance \N{GREEK SMALL LETTER KAPPA}",
    "cycles_per_bit": "CPU cycles per bit",
    "server_capacity": "Devices per server, at most",
    "episode_slots": "Episode length",
    "slot_s": "Slot length",
    "arrivals.low_bits": "Smallest arrival per slot",
    "arrivals.high_bits": "Largest arrival per slot",
    "servers.cpu_hz": "Server CPU frequency",
    "score": "Score (lower is better)",
    "difference": "Score minus the reference's",
    "relative_difference": "Relative difference",
    "gap_to_omora": "Cost minus OMORA's",
    "queue_bits": "Queue per device",
    "delay_slots": "Mean delay",
    "task_delay_slots": "Mean task delay",
    "delay_p95_slots": "Delay, 95th percentile",
    "delay_p99_slots": "Delay, 99th percentile",
    "fairness": "Fairness (Jain's index)",
    "dropped_share": "Dropped",
    "worst_delay_slots": "Delay of the slowest device",
    "migrations": "Migrations per slot",
    "outage_share": "Outages",
    "repaired_share": "Actions repaired",
    "figures.dropped_share": "Work dropped",
    "figures.dropped_bits": "Work dropped per device and slot",
    "figures.drop_cost": "Cost of drops",
    "figures.server_queue_bits": "Server queue per device",
    "decision_s": "Decision time",
    "max_cpu_hz": "Device CPU frequency, at most",
}
_WORDS = {"min": "minimum", "max": "maximum", "tx": "transmit", "cpu": "CPU", "db": "(dB)"}
# By a name's ending: the unit, and whether it takes a prefix such as M.
_UNITS = {
    "_m_per_s": ("m/s", False),
    "_bps": ("bit/s", True),
    "_bits": ("bit", True),
    "_hz": ("Hz", True),
    "_w": ("W", True),
    "_j": ("J", True),
    "_s": ("s", True),
    "_m": ("m", False),
    "_rad": ("rad", False),
    "_slots": ("slots", False),
}
_PREFIXES = dict(zip(range(-15, 13, 3), [*"fpnµm", "", *"kMGT"], strict=True))


def axis_label(name: str, values: np.ndarray, cost_in_watts: bool) -> tuple[str, float]:
    """The label for a field or a figure, and what to divide its values by.

    `cost_in_watts` is true for a figure of a scenario whose costs are powers.
    """
    last = name.rpartition(".")[2]
    ending = next((ending for ending in (*_UNITS, "_share") if last.endswith(ending)), "")
    words = " ".join(_WORDS.get(word, word) for word in last.removesuffix(ending).split("_"))
    text = _NAMES.get(name, words[:1].upper() + words[1:])
    if ending == "_share" or name == "relative_difference":
        return f"{text} (%)", 0.01
    if not ending:
        is_cost = name.endswith("_cost") or name == "gap_to_omora"
        return (f"{text} (W)" if cost_in_watts and is_cost else text), 1
    unit, prefixed = _UNITS[ending]
    largest = np.nanmax(np.abs(values), initial=0)
    power = 3 * math.floor(math.log10(largest) / 3) if prefixed and largest else 0
    power = power if power in _PREFIXES else 0
    return f"{text} ({_PREFIXES[power]}{unit})", 10.0**power
