"""Making a scenario file from sites, a trace and a measured load."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.files import load_scenario, save_scenario
from omora_gym.scenario.kinds import build_field
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, atomic_output, check_output
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import read_load, read_sites
from omora_gym.traces.selection import Selection, choose_sites, choose_trace
from omora_gym.world.coverage import GOOD_SHARE, LOW_SHARE, measure_coverage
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
) -> Report:
    """Write the scenario, and the cleaned trace and load beside it. Returns the import's report.

    Without `sites`, the network is the base's.
    """
    selection, changes, output = selection or Selection(), dict(changes or {}), Path(output)
    if not sites and (trace or not arrivals or selection != Selection()):
        raise InputError("Give the base stations with --sites. Only --arrivals can do without.")
    if mean_bits is not None and not arrivals:
        raise InputError("--mean-bits scales a measured load. Give one with --arrivals.")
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
        later = {"servers": build_field("servers", changes.get("servers", {}), template.servers)}
        scenario = _unplaced(template, changes | {"servers": "unlimited"})
        chosen, changes = choose_sites(read_sites(sites, site_options), selection), later
        report |= {"sites": chosen.facts(), "trace": None}
        if devices:  # too many pairs are refused before the trace is read
            scenario.replace(num_servers=len(chosen.position_m))
        if trace:
            contents["mobility"], facts = choose_trace(trace, trace_options, chosen, selection)
            at_once = most_at_once(contents["mobility"], scenario.slot_s)
            report["trace"] = facts | {"most_devices_at_once": at_once}
            changes["num_devices"] = devices or max(1, min(scenario.num_devices, at_once))
        fields, facts = chosen.place(selection.scale)
        changes, report = changes | fields, report | facts
    if arrivals:
        contents["arrivals"], report["arrivals"] = read_load(arrivals, arrival_options)
    if capacity is None:
        capacity = _capacity(template, dict(scenario) | changes, keep_each=not sites)
    scenario = scenario.replace(**changes, server_capacity=capacity)
    report |= {"num_devices": scenario.num_devices, "server_capacity": capacity}

    mean_bits = scenario.arrivals.mean_bits if mean_bits is None else mean_bits
    episode_s = scenario.episode_slots * scenario.slot_s
    models = {
        "mobility": {"kind": "trace", "on_leave": on_leave, "episode_s": episode_s},
        "arrivals": {"kind": "measured", "mean_bits": mean_bits, "episode_s": episode_s},
    }
    # The report is made from temporary files, which take their names only if all goes well.
    with ExitStack() as stack:
        for field, path in stored.items():
            partial = stack.enter_context(atomic_output(path, overwrite))
            partial.write_bytes(contents.pop(field).to_bytes())  # one copy in memory, not two
            scenario = scenario.replace(**{field: models[field] | {"path": partial.resolve()}})
            _report_stretches(report, scenario, field, path)
        if sites:
            _report_coverage(report, scenario)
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
    if keep_each and servers == base.num_servers and sum(base.capacities) >= devices:
        return base.server_capacity
    return max(int(np.max(base.server_capacity)), math.ceil(devices / servers))


def _report_stretches(report: Report, scenario: Scenario, field: str, stored: Path) -> None:
    """What training, tuning and test seeds each get of a trace or a load."""
    (section, what), model, slot_s = _STORED[field], getattr(scenario, field), scenario.slot_s
    parts, facts = model.parts(scenario), {"stored": str(stored), **report[section]}
    for kind, part in parts.items():
        facts[f"{kind}_seeds_s"] = [round(slot * slot_s, 6) for slot in (part.first, part.last)]
        if what == "load":
            factor = model.bits_per_size(part, slot_s)
            facts |= {"mean_bits": model.mean_bits, f"{kind}_bits_per_size": float(f"{factor:.6g}")}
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


def _report_coverage(report: Report, scenario: Scenario) -> None:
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
