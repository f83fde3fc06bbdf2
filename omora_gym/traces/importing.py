"""Making a scenario file from sites, a trace and a measured load."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.files import load_scenario, save_scenario
from omora_gym.scenario.kinds import build_field
from omora_gym.slot.servers import SharedCpu
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, atomic_output, check_output
from omora_gym.traces.cleaning import REPEATED_TIME
from omora_gym.traces.diagnosis import load_warnings, map_warnings
from omora_gym.traces.loads import OutsideSpanError, read_load
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import read_sites
from omora_gym.traces.selection import ChosenSites, Selection, choose_sites, choose_trace
from omora_gym.world.coverage import FARTHEST_M, measure_coverage
from omora_gym.world.replay.arrivals import MeasuredArrivals
from omora_gym.world.replay.load import Load
from omora_gym.world.replay.mobility import TraceMobility
from omora_gym.world.replay.timeline import most_at_once

Report = dict[str, Any]

_SET_BY_SITES = ("area_m", "num_servers", "server_positions_m")
# For each field that can replay a stored file: its section of the report, and the file's suffix.
_STORED = {"mobility": ("trace", "trace"), "arrivals": ("arrivals", "load")}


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
    task_bits: float | None = None,
) -> Report:
    """Write the scenario, and the cleaned trace and load beside it. Returns the import's report.

    Without `sites`, the network is the base's.
    """
    selection, changes, output = selection or Selection(), dict(changes or {}), Path(output)
    of_the_map = replace(selection, start_s=None, duration_s=None, compress_time=1.0)
    if not sites and (trace or not arrivals or of_the_map != Selection()):
        raise InputError("Give the base stations with --sites. Only --arrivals can do without.")
    if not arrivals and (mean_bits, task_bits, selection.compress_time) != (None, None, 1):
        raise InputError(
            "--mean-bits, --task-bits and --compress-time scale a measured load. "
            "Give one with --arrivals."
        )
    from_files = {"mobility": trace, "arrivals": arrivals} | dict.fromkeys(_SET_BY_SITES, sites)
    stored = {f: output.with_suffix(f".{_STORED[f][1]}") for f in _STORED if from_files[f]}
    _check_outputs([output, *stored.values()], filter(None, [sites, *trace, arrivals]), overwrite)
    for name in filter(from_files.get, changes):
        remedy = "--mean-bits" if name == "arrivals" else "--window or --scale"
        raise InputError(f"{name} comes from the files. Change it with {remedy}.")
    if on_leave not in ("replace", "wait"):
        raise InputError(f"--on-leave is 'replace' or 'wait', not {on_leave!r}.")
    devices = changes.pop("num_devices", None) if devices is None else devices
    if devices is not None and (not isinstance(devices, int) or devices < 1):
        raise InputError(f"--devices must be a whole number of at least 1, not {devices!r}.")
    scenario = template = load_scenario(base)
    capacity = changes.pop("server_capacity", None)
    changes["num_devices"] = devices or template.num_devices
    report: Report = {"scenario": str(output), "warnings": []}
    contents: dict[str, Any] = {}  # by field: what is to be stored
    if sites:
        # The servers may have a list of speeds, which must wait for the sites.
        servers = build_field("servers", changes.get("servers", {}), template.servers)
        scenario = _unplaced(template, changes | {"servers": "unlimited"})
        chosen = choose_sites(read_sites(sites, site_options), selection)
        changes = {"servers": _for_each_site(servers, template.servers, chosen)}
        report |= {"sites": chosen.facts(), "trace": None}
        if devices:  # too many pairs are refused before the trace is read
            scenario.replace(num_servers=len(chosen.position_m))
        if trace:
            contents["mobility"], facts = choose_trace(trace, trace_options, chosen, selection)
            at_once = most_at_once(contents["mobility"], scenario.slot_s)
            report["trace"] = facts | {"most_devices_at_once": at_once}
            report["warnings"] += _shared_id_warnings(facts)
            changes["num_devices"] = devices or max(1, min(scenario.num_devices, at_once))
        fields, facts = chosen.place(selection.scale)
        changes, report = changes | fields, report | facts
    if capacity is None:
        capacity = _capacity(template, dict(scenario) | changes, keep_each=not sites)
    scenario = scenario.replace(**changes, server_capacity=capacity)
    models: dict[str, dict[str, Any]] = {"mobility": {"kind": "trace", "on_leave": on_leave}}
    if arrivals:
        models["arrivals"] = _arrivals_model(scenario, mean_bits, task_bits)
        read = partial(read_load, arrivals, arrival_options, for_tasks=scenario.has_tasks)
        contents["arrivals"] = _choose_load(read, selection, report)
    report |= {"num_devices": scenario.num_devices, "server_capacity": capacity}

    episode_s = scenario.episode_slots * scenario.slot_s
    # The report is made from temporary files, which take their names only if all goes well.
    with ExitStack() as stack:
        for field, path in stored.items():
            temporary = stack.enter_context(atomic_output(path, overwrite))
            temporary.write_bytes(contents.pop(field).to_bytes())  # one copy in memory, not two
            model = models[field] | {"path": temporary.resolve(), "episode_s": episode_s}
            scenario = scenario.replace(**{field: model})
            _report_stretches(report, scenario, field, path)
        _report_episodes(report, scenario, selection)
    scenario = scenario.replace(**{field: {"path": path} for field, path in stored.items()})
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


def _unplaced(base: Scenario, changes: dict[str, Any]) -> Scenario:
    """The base with the user's changes but no network yet, so that mistakes show at once."""
    if isinstance(base.mobility, TraceMobility):  # it belongs to the base's own map
        changes = {"mobility": Scenario().mobility} | changes
    capacity = changes["num_devices"]
    return base.replace(num_servers=1, server_positions_m=None, server_capacity=capacity, **changes)


def _capacity(base: Scenario, fields: dict[str, Any], keep_each: bool) -> Any:
    """The base's, or the least that holds every device."""
    devices, servers = fields["num_devices"], fields["num_servers"]
    if base.server_capacity is None:
        return None
    if keep_each and servers == base.num_servers and sum(base.capacities) >= devices:
        return base.server_capacity
    return max(int(np.max(base.server_capacity)), math.ceil(devices / servers))


def _for_each_site(servers: Any, of_base: Any, sites: ChosenSites) -> Any:
    """The servers' model. If it has the base's list of speeds, the sites take them in turn."""
    if not (isinstance(servers, SharedCpu) and isinstance(servers.cpu_hz, tuple)):
        return servers
    if servers.cpu_hz != getattr(of_base, "cpu_hz", None):  # the user's own list must fit
        return servers
    speeds = ", ".join(f"{cpu_hz / 1e9:g}" for cpu_hz in servers.cpu_hz)
    sites.reading.ledger.note(
        f"the base's server speeds ({speeds} GHz) are repeated over the sites, in the file's order"
    )
    cpu_hz = np.resize(servers.cpu_hz, len(sites.position_m)).tolist()
    return build_field("servers", {"cpu_hz": cpu_hz}, servers)


def _shared_id_warnings(facts: Report) -> list[str]:
    """Devices that are merged by mistake lose the points that they have at the same times."""
    repeats = sum(entry["count"] for entry in facts["dropped"] if entry["reason"] == REPEATED_TIME)
    if (share := repeats / (repeats + facts["points_kept"])) < 0.25:
        return []
    return [
        f"{share:.0%} of the trace's points repeat a time of their device, and were dropped. If "
        "several devices share an id, name a column that tells them apart: --columns id=NAME."
    ]


def _arrivals_model(base: Scenario, mean_bits: float | None, task_bits: float | None) -> Report:
    """The kind and the parameters that replay a load. What is not given is as in the base."""
    own = base.arrivals
    if not base.has_tasks:
        if task_bits is not None:
            raise InputError("--task-bits needs a base with whole tasks, such as --base tasks.")
        return {"kind": "measured", "mean_bits": own.mean_bits if mean_bits is None else mean_bits}
    # Any other kind of arrivals gives a task in every slot.
    rate = {"bernoulli": "probability", "measured_tasks": "tasks_per_slot"}.get(own.kind)
    tasks_per_slot = getattr(own, rate) if rate else 1.0
    task_bits = own.mean_bits / tasks_per_slot if task_bits is None else task_bits
    if mean_bits is not None:
        if not 0 < mean_bits <= task_bits:
            raise InputError(
                f"A device gets at most one task a slot, so --mean-bits must be above 0 and at "
                f"most a task's mean size, {task_bits:g} bits. Change that with --task-bits."
            )
        tasks_per_slot = mean_bits / task_bits
    return {"kind": "measured_tasks", "task_bits": task_bits, "tasks_per_slot": tasks_per_slot}


def _choose_load(
    read: Callable[[Selection], tuple[Load, Report]], selection: Selection, report: Report
) -> Load:
    """The load in the time span. Beside a trace, one that is from another time is kept whole."""
    try:
        load, report["arrivals"] = read(selection)
    except OutsideSpanError as error:
        if not report.get("trace"):
            raise
        load, report["arrivals"] = read(replace(selection, start_s=None, duration_s=None))
        report["warnings"].append(f"{error} So the span cuts only the trace, and not this load.")
    return load


def _report_stretches(report: Report, scenario: Scenario, field: str, stored: Path) -> None:
    """What training, tuning and test seeds each get of a trace or a load."""
    (section, what), model, slot_s = _STORED[field], getattr(scenario, field), scenario.slot_s
    parts, facts = model.parts(scenario), {"stored": str(stored), **report[section]}
    for kind, part in parts.items():
        facts[f"{kind}_seeds_s"] = [round(slot * slot_s, 6) for slot in (part.first, part.last)]
        if isinstance(model, MeasuredArrivals):
            factor = model.bits_per_size(part, slot_s)
            facts |= {"mean_bits": model.mean_bits, f"{kind}_bits_per_size": float(f"{factor:.6g}")}
        elif what == "load":
            rate = min(model.tasks_per_slot, model.offered_per_slot(part, slot_s))
            facts |= {"task_bits": model.task_bits, f"{kind}_tasks_per_slot": float(f"{rate:.6g}")}
    report[section] = facts
    if parts["test"] == parts["training"]:
        fault, effect, remedy = "is too short", "", ""
        if what == "trace":
            fault = f"has {scenario.num_devices} devices at once for too short a time"
            effect = "" if parts["test"].fits_an_episode else ", and time runs back at its ends"
            remedy = " fewer --devices,"
        report["warnings"].append(
            f"The {what} {fault} to keep test seeds apart from training seeds: they share all of it"
            f"{effect}. Use a longer {what},{remedy} or shorter episodes (--set episode_slots=N)."
        )


def _report_episodes(report: Report, scenario: Scenario, selection: Selection) -> None:
    """Look at what the episodes hold."""
    report["warnings"] += load_warnings(scenario, selection.compress_time)
    if "sites" in report:
        coverage = measure_coverage(scenario)
        report["reach_m"] = round(coverage.reach_m, 1) if coverage.reach_m < FARTHEST_M else None
        report["usable_share"] = round(coverage.usable_share, 4)
        report["moving_share"] = round(coverage.moving_share, 4)
        report["warnings"] += map_warnings(scenario, coverage, selection.scale)
