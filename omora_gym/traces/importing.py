"""Making a scenario file from sites and, if there is one, a trace."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.files import load_scenario, save_scenario
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, atomic_output, check_output
from omora_gym.traces.coverage import GOOD_SHARE, LOW_SHARE, measure_coverage
from omora_gym.traces.geometry import Window
from omora_gym.traces.mobility import TraceMobility
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import read_sites
from omora_gym.traces.selection import ChosenTrace, Selection, choose_sites, choose_trace
from omora_gym.traces.timeline import most_at_once
from omora_gym.traces.tracks import SUFFIX

_SET_BY_IMPORT = ("area_m", "num_servers", "server_positions_m")


def import_scenario(
    sites: PathLike,
    output: PathLike,
    trace: Sequence[PathLike] = (),
    *,
    devices: int | None = None,
    selection: Selection | None = None,
    base: PathLike = "paper",
    changes: Mapping[str, Any] | None = None,
    on_leave: str = "replace",
    site_options: ReadOptions | None = None,
    trace_options: ReadOptions | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the scenario, and the cleaned trace beside it. Returns the report of the import."""
    selection, changes = selection or Selection(), dict(changes or {})
    output = _check_outputs(Path(output), [sites, *trace], overwrite)
    for name in changes.keys() & {*_SET_BY_IMPORT, *(["mobility"] if trace else [])}:
        raise InputError(f"{name} comes from the files. Change it with --window or --scale.")
    if on_leave not in ("replace", "wait"):
        raise InputError(f"--on-leave is 'replace' or 'wait', not {on_leave!r}.")
    devices = changes.pop("num_devices", None) if devices is None else devices
    capacity = changes.pop("server_capacity", None)
    template = load_scenario(base)
    scenario = _unplaced(template, devices, changes)

    reading = read_sites(sites, site_options)
    chosen = choose_sites(reading, selection)
    if devices:  # too many pairs are refused before the trace is read
        scenario.replace(num_servers=len(chosen.position_m))
    found = None
    if trace:
        found = choose_trace(trace, trace_options or ReadOptions(), chosen, selection)
    window = found.window if found else chosen.window
    window = window or Window.bounding(chosen.position_m).widened()
    if found and devices is None:
        at_once = most_at_once(found.tracks, scenario.slot_s)
        scenario = scenario.replace(num_devices=max(1, min(scenario.num_devices, at_once)))

    servers_m = window.to_area(chosen.position_m, selection.scale)
    if capacity is None:
        capacity = _capacity(template, scenario.num_devices, len(servers_m))
    scenario = scenario.replace(
        area_m=tuple(window.to_area(window.high_m, selection.scale).tolist()),
        num_servers=len(servers_m),
        server_positions_m=tuple(map(tuple, servers_m.tolist())),
        server_capacity=capacity,
    )
    centre = chosen.projection.from_metres(window.centre_m)[:: -1 if chosen.geographic else 1]
    report: dict[str, Any] = {
        "scenario": str(output),
        "sites": {
            "read": len(reading.position),
            "kept": len(servers_m),
            "columns": reading.columns,
            **reading.ledger.to_dict(),
        },
        "trace": None,
        "center": centre.round(6).tolist(),
        "window_m": window.size_m.round(3).tolist(),
        "scale": selection.scale,
        "area_m": list(scenario.area_m),
        "num_devices": scenario.num_devices,
        "server_capacity": capacity,
        "warnings": [],
    }
    if found:
        stored = output.with_suffix(SUFFIX)
        episode_s = scenario.episode_slots * scenario.slot_s
        with atomic_output(stored, overwrite) as partial:
            partial.write_bytes(found.tracks.to_bytes())
            settings: dict[str, Any] = {"episode_s": episode_s, "on_leave": on_leave}
            mobility = TraceMobility(path=partial.absolute(), **settings)
            scenario = scenario.replace(mobility=mobility)
            _report_trace(report, found, mobility, scenario, stored)
            _report_coverage(report, scenario)
        scenario = scenario.replace(mobility=TraceMobility(path=stored.absolute(), **settings))
    else:
        _report_coverage(report, scenario)
    save_scenario(scenario, output, overwrite)
    return report


def _check_outputs(output: Path, inputs: list[PathLike], overwrite: bool) -> Path:
    if output.suffix.lower() not in (".toml", ".json"):
        raise InputError(f"{output} must end in .toml or .json.")
    for path in [output, output.with_suffix(SUFFIX)] if len(inputs) > 1 else [output]:
        if path.resolve() in {Path(name).resolve() for name in inputs}:
            raise InputError(f"{path} is an input and would be overwritten. Change --output.")
        check_output(path, overwrite)
    return output


def _unplaced(base: Scenario, devices: int | None, changes: dict[str, Any]) -> Scenario:
    """The base with the user's changes but no network yet, so that mistakes show at once."""
    if devices is not None and (not isinstance(devices, int) or devices < 1):
        raise InputError(f"--devices must be a whole number of at least 1, not {devices!r}.")
    if isinstance(base.mobility, TraceMobility):  # it belongs to the base's own map
        changes = {"mobility": Scenario().mobility} | changes
    devices = devices or base.num_devices
    return base.replace(
        num_devices=devices,
        num_servers=1,
        server_positions_m=None,
        server_capacity=devices,
        **changes,
    )


def _capacity(base: Scenario, devices: int, servers: int) -> int:
    """The base's, or the least that seats everyone."""
    return max(int(np.max(base.server_capacity)), math.ceil(devices / servers))


def _report_trace(
    report: dict[str, Any],
    found: ChosenTrace,
    mobility: TraceMobility,
    scenario: Scenario,
    stored: Path,
) -> None:
    tracks, reading, parts = found.tracks, found.reading, mobility.parts(scenario)
    report["trace"] = {
        "stored": str(stored),
        "format": reading.format,
        "files": reading.files,
        "columns": reading.columns,
        "points_read": reading.points_read,
        "points_kept": len(tracks.time_s),
        "devices_read": reading.devices_read,
        "devices_kept": tracks.num_devices,
        "most_devices_at_once": most_at_once(tracks, scenario.slot_s),
        "duration_s": float(tracks.end_s.max()),
        "max_gap_s": found.max_gap_s,
        "tracks": len(tracks.device),
        "median_track_s": float(np.median(tracks.end_s - tracks.begin_s).round(6)),
        **{
            f"{kind}_seeds_s": [round(slot * scenario.slot_s, 6) for slot in (p.first, p.last)]
            for kind, p in parts.items()
        },
        **reading.ledger.to_dict(),
    }
    if parts["test"] == parts["training"]:
        turning = "" if parts["test"].fits_an_episode else ", and time runs back at its ends"
        report["warnings"].append(
            f"The trace has {scenario.num_devices} devices at once for too short a time to keep "
            f"test seeds apart from training seeds: they share all of it{turning}. Use a longer "
            "trace, fewer --devices, or shorter episodes (--set episode_slots=N)."
        )


def _report_coverage(report: dict[str, Any], scenario: Scenario) -> None:
    coverage = measure_coverage(scenario)
    report["reach_m"] = round(coverage.reach_m, 1)
    report["usable_share"] = round(coverage.usable_share, 4)
    report["moving_share"] = round(coverage.moving_share, 4)
    if coverage.usable_share < LOW_SHARE:
        scale = report["scale"] * coverage.good_scale
        shrink = f"shrink the map (--scale {scale:.2g} gives about {GOOD_SHARE:.0%}), "
        report["warnings"].append(
            f"Only {coverage.usable_share:.1%} of device-slots have a usable server, as the radio "
            f"reaches {coverage.reach_m:.0f} m. You can {shrink if scale else ''}choose a "
            "--window where sites are dense, or strengthen the radio "
            "(--set path_loss_exponent=3)."
        )
