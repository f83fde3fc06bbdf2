"""Making a scenario file from sites, a trace and a measured load."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.files import load_scenario, save_scenario
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, atomic_output, check_output
from omora_gym.traces.geometry import Window
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import MAX_POINTS, Reading, read_rows, read_sites
from omora_gym.traces.selection import (
    ChosenSites,
    ChosenTrace,
    Selection,
    choose_sites,
    choose_trace,
)
from omora_gym.world.coverage import GOOD_SHARE, LOW_SHARE, measure_coverage
from omora_gym.world.replay.arrivals import SUFFIX as LOAD_SUFFIX
from omora_gym.world.replay.arrivals import Load, MeasuredArrivals, open_load
from omora_gym.world.replay.mobility import TraceMobility
from omora_gym.world.replay.timeline import Part, most_at_once
from omora_gym.world.replay.tracks import SUFFIX, load_tracks

_SET_BY_SITES = ("area_m", "num_servers", "server_positions_m")


def import_scenario(
    sites: PathLike | None,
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
    arrivals: PathLike | None = None,
    mean_bits: float | None = None,
    arrival_options: ReadOptions | None = None,
) -> dict[str, Any]:
    """Write the scenario, and the cleaned trace and load beside it. Returns the import's report.

    Without `sites`, the network is the base's.
    """
    selection, changes, output = selection or Selection(), dict(changes or {}), Path(output)
    if not sites and (trace or not arrivals or selection != Selection()):
        raise InputError("Give the base stations with --sites. Only --arrivals can do without.")
    if mean_bits is not None and not arrivals:
        raise InputError("--mean-bits scales a measured load. Give one with --arrivals.")
    stored_trace, stored_load = output.with_suffix(SUFFIX), output.with_suffix(LOAD_SUFFIX)
    outputs = [output, *[stored_trace] * bool(trace), *[stored_load] * bool(arrivals)]
    _check_outputs(outputs, filter(None, [sites, *trace, arrivals]), overwrite)
    from_files = {"mobility": trace, "arrivals": arrivals} | dict.fromkeys(_SET_BY_SITES, sites)
    for name in filter(from_files.get, changes):
        remedy = "--mean-bits" if name == "arrivals" else "--window or --scale"
        raise InputError(f"{name} comes from the files. Change it with {remedy}.")
    if on_leave not in ("replace", "wait"):
        raise InputError(f"--on-leave is 'replace' or 'wait', not {on_leave!r}.")
    devices = changes.pop("num_devices", None) if devices is None else devices
    if devices is not None and (not isinstance(devices, int) or devices < 1):
        raise InputError(f"--devices must be a whole number of at least 1, not {devices!r}.")
    template = load_scenario(base)
    capacity = changes.pop("server_capacity", None)
    report: dict[str, Any] = {"scenario": str(output), "warnings": []}
    found = None
    if sites:
        scenario = _unplaced(template, devices, changes)
        reading = read_sites(sites, site_options)
        chosen = choose_sites(reading, selection)
        if devices:  # too many pairs are refused before the trace is read
            scenario.replace(num_servers=len(chosen.position_m))
        if trace:
            found = choose_trace(trace, trace_options or ReadOptions(), chosen, selection)
        if found and devices is None:
            at_once = most_at_once(found.tracks, scenario.slot_s)
            scenario = scenario.replace(num_devices=max(1, min(scenario.num_devices, at_once)))
        counts = {"read": len(reading.position), "kept": len(chosen.position_m)}
        report |= {"sites": counts | reading.account(), "trace": None}
        changes = _place(report, chosen, found, selection.scale)
    else:
        scenario, changes = template, changes | {"num_devices": devices or template.num_devices}
    if capacity is None:
        capacity = _capacity(template, dict(scenario) | changes, keep_each=not sites)
    scenario = scenario.replace(**changes, server_capacity=capacity)
    report |= {"num_devices": scenario.num_devices, "server_capacity": capacity}

    # The report is made from temporary files, which take their names only if all goes well.
    episode_s = scenario.episode_slots * scenario.slot_s
    models: dict[str, Any] = {}
    with ExitStack() as stack:
        if found:
            partial = stack.enter_context(atomic_output(stored_trace, overwrite))
            partial.write_bytes(found.tracks.to_bytes())
            found.tracks = load_tracks(partial.resolve())  # one copy in memory, not two
            models["mobility"] = {
                "path": stored_trace,
                "episode_s": episode_s,
                "on_leave": on_leave,
            }
            mobility = TraceMobility(**models["mobility"] | {"path": partial})
            scenario = scenario.replace(mobility=mobility)
            _report_trace(report, found, mobility, scenario, stored_trace)
        if arrivals:
            partial = stack.enter_context(atomic_output(stored_load, overwrite))
            mean_bits = scenario.arrivals.mean_bits if mean_bits is None else mean_bits
            models["arrivals"] = {
                "path": stored_load,
                "episode_s": episode_s,
                "mean_bits": mean_bits,
            }
            model = MeasuredArrivals(**models["arrivals"] | {"path": partial})
            rows = read_rows(arrivals, "load", arrival_options, MAX_POINTS)
            load = Load.of_rows(rows.time_s, rows.position[:, 0], "size" in rows.source.columns)
            partial.write_bytes(load.to_bytes())
            scenario = scenario.replace(arrivals=model)
            _report_load(report, rows, model, scenario, stored_load)
        if sites:
            _report_coverage(report, scenario)
    kinds = {"mobility": TraceMobility, "arrivals": MeasuredArrivals}
    scenario = scenario.replace(**{name: kinds[name](**models[name]) for name in models})
    save_scenario(scenario, output, overwrite)
    return report


def _check_outputs(outputs: list[Path], inputs: Iterable[PathLike], overwrite: bool) -> None:
    if outputs[0].suffix.lower() not in (".toml", ".json"):
        raise InputError(f"{outputs[0]} must end in .toml or .json.")
    taken = {Path(name).resolve() for name in inputs}
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path} is an input and would be overwritten. Change --output.")
        check_output(path, overwrite)


def _place(
    report: dict[str, Any], sites: ChosenSites, found: ChosenTrace | None, scale: float
) -> dict[str, Any]:
    """The scenario's fields that come from the map."""
    window = found.window if found else sites.window or Window.bounding(sites.position_m).widened()
    area_m = window.to_area(window.high_m, scale).tolist()
    centre = sites.projection.from_metres(window.centre_m)[:: -1 if sites.geographic else 1]
    report["center"], report["window_m"] = centre.round(6).tolist(), window.size_m.round(3).tolist()
    report["scale"], report["area_m"] = scale, area_m
    servers_m = tuple(map(tuple, window.to_area(sites.position_m, scale).tolist()))
    return dict(zip(_SET_BY_SITES, (tuple(area_m), len(servers_m), servers_m), strict=True))


def _unplaced(base: Scenario, devices: int | None, changes: dict[str, Any]) -> Scenario:
    """The base with the user's changes but no network yet, so that mistakes show at once."""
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


def _capacity(base: Scenario, fields: dict[str, Any], keep_each: bool) -> Any:
    """The base's, or the least that holds every device."""
    if (
        keep_each
        and sum(base.capacities) >= fields["num_devices"]
        and fields["num_servers"] == base.num_servers
    ):
        return base.server_capacity
    least = math.ceil(fields["num_devices"] / fields["num_servers"])
    return max(int(np.max(base.server_capacity)), least)


def _stretches(parts: dict[str, Part], slot_s: float) -> dict[str, list[float]]:
    return {
        f"{kind}_seeds_s": [round(slot * slot_s, 6) for slot in (part.first, part.last)]
        for kind, part in parts.items()
    }


def _report_load(
    report: dict[str, Any], rows: Reading, model: MeasuredArrivals, scenario: Scenario, stored: Path
) -> None:
    load, parts = open_load(model.path), model.parts(scenario)
    report["arrivals"] = {
        "stored": str(stored),
        "rows": len(rows.time_s),
        **load.facts(),
        "mean_bits": model.mean_bits,
        **_stretches(parts, scenario.slot_s),
        **{
            f"{kind}_bits_per_size": float(
                f"{model.mean_bits / model.mean_size(part, scenario.slot_s):.6g}"
            )
            for kind, part in parts.items()
        },
        **rows.account(),
    }
    if parts["test"] == parts["training"]:
        report["warnings"].append(
            "The load is too short to keep test seeds apart from training seeds: they share all of "
            "it. Use a longer one, or shorter episodes (--set episode_slots=N)."
        )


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
        "points_read": reading.points_read,
        "points_kept": len(tracks.time_s),
        "devices_read": reading.devices_read,
        "devices_kept": tracks.num_devices,
        "most_devices_at_once": most_at_once(tracks, scenario.slot_s),
        "duration_s": float(tracks.end_s.max()),
        "max_gap_s": found.max_gap_s,
        "tracks": len(tracks.device),
        "median_track_s": float(np.median(tracks.end_s - tracks.begin_s).round(6)),
        **_stretches(parts, scenario.slot_s),
        **reading.account(),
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
