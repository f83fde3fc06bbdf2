"""The log of an evaluation: a row for each seed, slot and device, as Parquet or CSV.

Rows are written to small files as they are played, and those are joined at the end. So the
memory does not grow with the number or the length of the episodes.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.slot.simulator import Simulator
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, atomic_output, check_output

_ROWS_IN_MEMORY = 250_000
_OF_DEVICES = {  # each column, and the attribute of the `Slot` that it holds after a step
    "arrival_bits": "arrived_bits",
    **{name: name for name in ("queue_bits", "server_queue_bits", "server", "migrated")},
    **{name: name for name in ("cpu_hz", "tx_power_w", "power_w", "uplink_bps", "rate_bps")},
    "cost": "cost",
}


def check_log_path(path: PathLike, overwrite: bool = False) -> Path:
    """Refuse, before the episodes are played, a log that could not be written."""
    if Path(path).suffix.lower() not in (".parquet", ".csv"):
        raise InputError(f"A log is Parquet or CSV, so {path} must end in .parquet or .csv.")
    return check_output(path, overwrite)


class SlotLog:
    """Writes the slots of episodes that are played together into files in a folder."""

    def __init__(self, folder: Path, scenario: Scenario, seeds: Sequence[int]) -> None:
        if max(seeds) >= 2**63:
            raise InputError(f"A log holds seeds below 2^63, and {max(seeds)} is not.")
        self._folder, self._seeds = folder, seeds
        # After a step the `Slot` holds the next positions, so the first come from another reset.
        start = Simulator(scenario, len(seeds))
        start.reset(seeds)
        self._positions_m = start.slot.positions_m.copy()
        self._slots: list[dict[str, np.ndarray]] = []

    def add(self, number: int, played: Slot) -> None:
        """Note the slot that was just played."""
        self._slots.append(_columns(played, self._positions_m))
        self._positions_m = played.positions_m.copy()
        is_last = number + 1 == played.scenario.episode_slots
        if is_last or len(self._slots) * played.cost.size >= _ROWS_IN_MEMORY:
            self._write(number + 1 - len(self._slots))

    def _write(self, first_slot: int) -> None:
        import polars as pl

        held, self._slots = self._slots, []
        columns = {name: np.stack([each[name] for each in held], axis=1) for name in held[0]}
        slot, device = np.indices(columns["cost"].shape[1:]).reshape(2, -1)
        for env, seed in enumerate(self._seeds):
            table = {"seed": np.full_like(slot, seed), "slot": first_slot + slot, "device": device}
            table |= {name: values[env].ravel() for name, values in columns.items()}
            pl.DataFrame(table).write_parquet(self._folder / f"{seed}-{first_slot:010}.parquet")


def _columns(played: Slot, positions_m: np.ndarray) -> dict[str, np.ndarray]:
    """Copies of one slot's values, each shaped (N, U)."""
    columns = {"x_m": positions_m[..., 0], "y_m": positions_m[..., 1]}
    columns |= {column: getattr(played, name) for column, name in _OF_DEVICES.items()}
    reports = {name: each for name, each in played.reports.items() if name != "server_queue_bits"}
    controls = {name: played.controls[name] for name in played.action_layout.of_devices}
    if played.tasks is not None:
        controls["destination"] = played.tasks.destination  # -1 where there is no new task
    for prefix, named in (("figures.", reports), ("controls.", controls)):
        for name, values in named.items():
            is_taken = name in ("seed", "slot", "device", *columns)
            columns[prefix + name if is_taken else name] = values.reshape(len(values), -1)
    return {name: np.broadcast_to(values, played.shape).copy() for name, values in columns.items()}


def join_log(folder: Path, seeds: Sequence[int], path: PathLike) -> None:
    """Join the folder's files into the log, in the order of the seeds."""
    import polars as pl

    place = {str(seed): index for index, seed in enumerate(seeds)}
    files = sorted(folder.iterdir(), key=lambda file: (place[file.name.split("-")[0]], file.name))
    rows = pl.concat([pl.scan_parquet(file, glob=False) for file in files], how="vertical_relaxed")
    with atomic_output(path, overwrite=True) as partial:
        if partial.suffix.lower() == ".parquet":
            rows.sink_parquet(partial)
        else:  # a spreadsheet would run a heading that starts as a formula does
            rows.rename(lambda name: "'" * (name[:1] in "=+-@\t\r") + name).sink_csv(partial)
