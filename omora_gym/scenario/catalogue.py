"""The named scenarios. Each is fixed for good: a change would get a new name and id."""

from omora_gym.scenario.fields import Scenario
from omora_gym.support.seeds import TUNING_START

# `replace` looks a scenario up in this table, so the table itself cannot use it.
_VEHICLES = {"kind": "random_walk", "speed_m_per_s": 8, "turn_std_rad": 0.1}
_DENSE = {"num_devices": 20, "num_servers": 4, "server_capacity": 6, "area_m": (60, 60)}
_CONGESTED = _DENSE | {
    "radio": "shared_band",
    "bandwidth_hz": 2e6,
    "servers": {"kind": "shared_cpu", "cpu_hz": 3e9},
}
_FOUR_CELLS = {
    "num_devices": 24,
    "area_m": (400, 400),
    "server_positions_m": ((100, 100), (300, 100), (100, 300), (300, 300)),
    "server_capacity": None,
    "path_loss": "umi",
    "max_tx_power_w": 0.2,
    "min_rate_bps": 0,
}
_TASK_DEVICES = {
    "slot_s": 0.1,
    "arrivals": "bernoulli",
    "max_cpu_hz": 2.5e9,
    "cycles_per_bit": 297,
    "deadline_slots": 10,
    "migration_cost": 0,
    "objective": "cost",
}

SCENARIOS = {
    "paper": Scenario(),
    "vehicular": Scenario(mobility=_VEHICLES),
    "handover": Scenario(mobility=_VEHICLES, migration_cost=3),
    "heavy": Scenario(arrivals={"low_bits": 1.9e6, "high_bits": 3e6}),
    "bursty": Scenario(arrivals="bursty"),
    "large": Scenario(num_devices=100, num_servers=30, area_m=(316, 316)),
    "crowded": Scenario(**_DENSE, radio="interference"),
    "congested": Scenario(**_CONGESTED),
    "deadline": Scenario(**_CONGESTED, arrivals="bursty", deadline_slots=4),
    "cellular": Scenario(
        **_FOUR_CELLS,
        slot_s=0.01,
        arrivals={"low_bits": 9500, "high_bits": 15_000},
        mobility={"speed_m_per_s": 1, "turn_std_rad": 0.01},
        radio="cellular",
        bandwidth_hz=1.4e6,
        noise_w=1.77e-14,  # thermal noise at 290 K in that band, with a noise figure of 5 dB
        interference_w=0,
        amplifier_coefficient=3,
        fading={"kind": "correlated", "correlation": 0.87},
        csi_delay_slots=1,
    ),
    "tasks": Scenario(
        **_TASK_DEVICES,
        work={"kind": "tasks", "power_weight": 0},
        num_devices=50,
        num_servers=5,
        server_capacity=None,
        min_rate_bps=0,
        association="task",
        radio={"kind": "fixed", "rate_bps": 14e6},
        servers={"kind": "shared_cpu", "cpu_hz": 41.8e9},
    ),
    "city": Scenario(
        **_FOUR_CELLS,
        **_TASK_DEVICES,
        work={"kind": "tasks", "forward_slots": 1, "cloud": {"cpu_hz": 10e9, "delay_slots": 3}},
        mobility={"speed_m_per_s": 8, "turn_std_rad": 0.03},
        association={"kind": "strongest", "hysteresis_db": 3},
        radio="shared_band",
        bandwidth_hz=10e6,
        noise_w=1e-12,  # with the interference of other cells
        interference_w=0,
        handover_s=0.05,
        servers={"kind": "shared_cpu", "cpu_hz": (5e9, 10e9, 10e9, 30e9)},
    ),
}


def scenario_name(scenario: Scenario) -> str | None:
    """The scenario's name, if it equals a named one."""
    return next((name for name, named in SCENARIOS.items() if named == scenario), None)


def default_seeds(scenario: Scenario) -> range:
    """The test seeds: 200, or 20 for a network with as many pairs as `large` or more."""
    return range(20 if scenario.num_pairs >= SCENARIOS["large"].num_pairs else 200)


def tuning_seeds(scenario: Scenario) -> range:
    """The seeds that settings are chosen on, as many as there are test seeds."""
    return range(TUNING_START, TUNING_START + len(default_seeds(scenario)))
