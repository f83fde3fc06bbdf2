"""What a file holds, in a few figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.support.errors import InputError
from omora_gym.traces.geometry import Projection, Window, far_from_the_rest
from omora_gym.traces.ledger import File, MovingPointsError, UnrecognisedError
from omora_gym.traces.loads import read_load
from omora_gym.traces.options import TIME_PARTS, ReadOptions
from omora_gym.traces.reading import Reading, read_sites, read_trace
from omora_gym.traces.recognition import LOAD_FORMATS, recognise
from omora_gym.traces.values import format_time
from omora_gym.world.coverage import reach_m, sample_positions_m
from omora_gym.world.episode import record_world
from omora_gym.world.replay.tracks import load_tracks


def _no_points() -> np.ndarray:
    return np.empty((0, 2))


@dataclass(frozen=True)
class Map:
    """What there is to draw, in metres."""

    caption: str
    sites_m: np.ndarray = field(default_factory=_no_points)
    points_m: np.ndarray = field(default_factory=_no_points)
    device: np.ndarray = field(default_factory=_no_points)  # of each point
    area_m: tuple[float, float] | None = None
    reach_m: float = 0.0


def summarise_files(
    paths: Sequence[Path], options: ReadOptions
) -> tuple[dict[str, Any], Map | None]:
    """Sites, a trace, or a load, which has no map. The figures are those before any cleaning."""
    if len(paths) > 1 or paths[0].is_dir():
        return _summarise_trace(paths, options)
    path = paths[0]
    if "size" in options.columns or options.format in LOAD_FORMATS:
        return _summarise_load(path, options), None
    try:
        timed = options.format != "sites" and recognise(File(path, "points", options)).timed
    except UnrecognisedError as no_positions:
        try:
            return _summarise_load(path, options), None
        except UnrecognisedError:
            raise no_positions from None
        except InputError as error:
            raise type(error)(
                f"{error} It was read as a load, since no column is known to hold positions. "
                "Name those with --columns lat=NAME,lon=NAME or x=NAME,y=NAME."
            ) from None
    if timed or options.columns.keys() & TIME_PARTS:
        return _summarise_trace(paths, options)
    try:
        sites = read_sites(path, options, sure=False)
    except MovingPointsError as moving:
        try:  # its time may be in a column with an unknown name
            return _summarise_trace(paths, options)
        except UnrecognisedError:
            raise moving from None
    position_m, far, place = _place(sites)
    facts = {"kind": "sites", "sites": len(position_m), **place}
    return facts, Map(_caption(f"{len(position_m):,} sites", far), sites_m=position_m[~far])


def _summarise_load(path: Path, options: ReadOptions) -> dict[str, Any]:
    return {"kind": "load", **read_load(path, options)[1]}


def _summarise_trace(paths: Sequence[Path], options: ReadOptions) -> tuple[dict[str, Any], Map]:
    trace = read_trace(paths, options)
    position_m, far, place = _place(trace)
    start_s, end_s = trace.time_s.min(), trace.time_s.max()
    facts = {
        "kind": "trace",
        "format": trace.format,
        "files": trace.files,
        "devices": trace.devices_read,
        "points": trace.points_read,
        "start": format_time(start_s, trace.dated),
        "duration_s": round(float(end_s - start_s), 5),
        **place,
    }
    caption = _caption(f"{trace.devices_read:,} devices, {trace.points_read:,} points", far)
    near = ~far if far.any() else slice(None)  # a slice copies nothing
    return facts, Map(caption, points_m=position_m[near], device=trace.device[near])


def summarise_stored_trace(path: Path) -> tuple[dict[str, Any], Map]:
    tracks = load_tracks(path)
    facts = {
        "kind": "trace",
        "format": "stored",
        "devices": tracks.num_devices,
        "points": len(tracks.time_s),
        "tracks": len(tracks.device),
        "duration_s": float(tracks.end_s.max() - tracks.begin_s.min()),
        "extent_m": np.ptp(tracks.bounds_m, axis=0).round(3).tolist(),
    }
    caption = f"{tracks.num_devices:,} devices, {len(tracks.time_s):,} points"
    device = np.repeat(tracks.device, np.diff(tracks.offsets))
    return facts, Map(caption, points_m=tracks.position_m, device=device)


def map_of_scenario(scenario: Scenario) -> Map:
    """The servers, and where the devices go on seed 0."""
    positions_m = sample_positions_m(scenario, 0)
    return Map(
        f"{scenario.num_servers:,} servers and {scenario.num_devices:,} devices: "
        f"seed 0, {len(positions_m) - 1:,} slots",
        sites_m=record_world(scenario.replace(episode_slots=1), 0).server_positions_m,
        points_m=positions_m.reshape(-1, 2),
        device=np.tile(np.arange(scenario.num_devices), len(positions_m)),
        area_m=scenario.area_m,
        reach_m=reach_m(scenario),
    )


def _place(reading: Reading) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """The positions in metres, which of them are far from the rest, and the facts about both."""
    projection = Projection(reading.position, reading.geographic)
    position_m = projection.to_metres(reading.position)
    far = far_from_the_rest(position_m)
    whole = Window.bounding(position_m)
    core = Window.bounding(position_m[~far]) if far.any() else whole
    facts: dict[str, Any] = {"extent_m": whole.size_m.round(3).tolist()}
    if far.any():
        facts["far_from_the_rest"] = int(far.sum())
        facts["extent_without_them_m"] = core.size_m.round(3).tolist()
    facts["coordinates"] = "degrees" if reading.geographic else "metres"
    facts["center"] = projection.center(core.centre_m)
    return position_m, far, {**facts, **reading.source.account()}


def _caption(counts: str, far: np.ndarray) -> str:
    return f"{counts} ({far.sum():,} far from the rest are not shown)" if far.any() else counts
