"""Choosing the part of the sites and of a trace that a scenario is made of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike
from omora_gym.traces.cleaning import MAX_SPEED_MPS, Fixes, clean, interpolate_held, to_tracks
from omora_gym.traces.conventions import MAX_COORDINATE_M
from omora_gym.traces.geometry import Projection, Window, far_from_the_rest, middle
from omora_gym.traces.ledger import Ledger
from omora_gym.traces.options import ReadOptions
from omora_gym.traces.reading import OUTSIDE_WINDOW, Reading, read_trace
from omora_gym.world.replay.tracks import Tracks

MAX_SERVERS = 100_000

# A trace this far from the sites, and farther than either is wide, was recorded elsewhere.
_ELSEWHERE_M = 20_000.0


@dataclass(frozen=True)
class Selection:
    """Each field is the command-line option of the same name, without its unit."""

    window_m: tuple[float, float] | None = None  # on the ground, before scaling
    center: tuple[float, float] | None = None  # latitude and longitude, or x and y
    scale: float = 1.0
    start_s: float | None = None
    duration_s: float | None = None
    max_gap_s: float | None = None
    max_speed_mps: float = MAX_SPEED_MPS
    clock: str | None = None
    overlay: bool = False
    interpolate_held: bool = False
    compress_time: float = 1.0

    def __post_init__(self) -> None:
        positive = {
            "--window": self.window_m or (),
            "--scale": [self.scale],
            "--compress-time": [self.compress_time],
            "--duration": [self.duration_s],
            "--max-gap": [self.max_gap_s],
            "--max-speed": [self.max_speed_mps],
        }
        for option, values in positive.items():
            for value in values:
                if value is not None and not 1e-9 <= value <= 1e9:
                    raise InputError(f"{option} must lie between 1e-9 and 1e9, not {value:g}.")
        if self.center and not self.window_m:
            raise InputError("--center places a window. Give its size too, with --window.")
        if self.clock not in (None, "shared", "own"):
            raise InputError(f"--clock is 'shared' or 'own', not {self.clock!r}.")


@dataclass
class ChosenSites:
    reading: Reading
    position_m: np.ndarray
    projection: Projection
    window: Window | None  # the user's, or else the one around a trace

    def facts(self) -> dict[str, Any]:
        counts = {"read": len(self.reading.position), "kept": len(self.position_m)}
        return counts | self.reading.source.account()

    def place(self, scale: float) -> tuple[dict[str, Any], dict[str, Any]]:
        """The scenario's fields that come from the map, and the facts for a report."""
        window = self.window or Window.bounding(self.position_m).widened()
        area_m = window.to_area(window.high_m, scale).tolist()
        servers_m = window.to_area(self.position_m, scale).tolist()
        fields = {"area_m": area_m, "num_servers": len(servers_m), "server_positions_m": servers_m}
        center, size_m = self.projection.center(window.centre_m), window.size_m.round(3).tolist()
        return fields, {"center": center, "window_m": size_m, "scale": scale, "area_m": area_m}


def choose_sites(sites: Reading, selection: Selection) -> ChosenSites:
    """The sites in the window or, without one, all but those far from the rest."""
    centre = None
    if selection.center:
        centre = np.array([selection.center[:: -1 if sites.geographic else 1]])
        if not np.all(abs(centre) <= ((180, 90) if sites.geographic else MAX_COORDINATE_M)):
            order = "LATITUDE,LONGITUDE" if sites.geographic else "X,Y"
            raise InputError(f"--center is out of range. It takes {order}, like the sites.")
    projection = Projection(sites.position if centre is None else centre, sites.geographic)
    position_m = projection.to_metres(sites.position)
    if selection.window_m is None:
        window, kept, reason = None, ~far_from_the_rest(position_m), "sites far from the rest"
    else:
        size_m = np.array(selection.window_m)
        if centre is None:
            window = Window.fullest(position_m, size_m)
        else:
            window = Window.centred(projection.to_metres(centre)[0], size_m)
        kept, reason = window.contains(position_m), "sites outside the window"
    if not kept.any():
        raise InputError("No site lies in the window. Move --center, or widen --window.")
    if kept.sum() > MAX_SERVERS:
        raise InputError(
            f"{kept.sum():,} sites are past the limit of {MAX_SERVERS:,} servers. "
            "Keep fewer with --window."
        )
    sites.ledger.drop(reason, np.count_nonzero(~kept))
    if twins := kept.sum() - len(np.unique(position_m[kept], axis=0)):
        sites.ledger.note(f"{twins} sites share another's position, and are servers of their own")
    return ChosenSites(sites, position_m[kept], projection, window)


def choose_trace(
    paths: Sequence[PathLike], options: ReadOptions | None, sites: ChosenSites, selection: Selection
) -> tuple[Tracks, dict[str, Any]]:
    """The trace in the time span and the window, cleaned, in the scenario's coordinates.

    Also gives the facts for a report. Sites without a window get one that holds the trace too.
    """

    def inside(position: np.ndarray, geographic: bool) -> np.ndarray:
        if geographic != sites.reading.geographic:
            units = ("degrees", "metres") if geographic else ("metres", "degrees")
            raise InputError(
                "The trace is in {} and the sites are in {}. Give both in the same, or lay the "
                "trace over the middle of the sites with --overlay.".format(*units)
            )
        if sites.window is None:
            return np.ones(len(position), bool)
        return sites.window.contains(sites.projection.to_metres(position))

    reading = read_trace(
        paths,
        options,
        start_s=selection.start_s,
        duration_s=selection.duration_s or math.inf,
        inside=None if selection.overlay else inside,
        fill_in=True,
    )
    ledger, projection = reading.ledger, sites.projection
    _check_some_kept(len(reading.time_s), ledger)
    if selection.overlay:
        projection = Projection(reading.position, reading.geographic)
    fixes = Fixes(reading.device, reading.time_s, projection.to_metres(reading.position))
    reading.device = reading.time_s = reading.position = np.empty(0)  # frees the buffer
    if selection.overlay or not sites.window:
        fixes.drop(far_from_the_rest(fixes.position_m), "points far from the rest", ledger)
    if selection.overlay:
        target = sites.window or Window.bounding(sites.position_m)
        fixes.position_m += target.centre_m - Window.bounding(fixes.position_m).centre_m
        if sites.window:
            fixes.drop(~sites.window.contains(fixes.position_m), OUTSIDE_WINDOW, ledger)
            _check_some_kept(len(fixes.time_s), ledger)
    offsets, max_gap_s = clean(fixes, selection.max_gap_s, selection.max_speed_mps, ledger)
    if selection.interpolate_held:
        held = interpolate_held(fixes, offsets)
        ledger.note(f"{held:,} points that repeated a position were moved towards the next one")
    sites.window = sites.window or _window_around(sites.position_m, fixes.position_m)
    fixes.position_m = sites.window.to_area(fixes.position_m, selection.scale)
    own_clocks = selection.clock == "own" or (not selection.clock and reading.format == "geolife")
    if own_clocks:
        ledger.note("each device is replayed from its own start, without its gaps (--clock own)")
    tracks = to_tracks(fixes, offsets, own_clocks)
    return tracks, {
        "format": reading.format,
        "files": reading.files,
        "points_read": reading.points_read,
        "points_kept": len(tracks.time_s),
        "devices_read": reading.devices_read,
        "devices_kept": tracks.num_devices,
        "duration_s": float(tracks.end_s.max()),
        "max_gap_s": max_gap_s,
        "tracks": len(tracks.device),
        "median_track_s": float(np.median(tracks.end_s - tracks.begin_s).round(6)),
        **reading.source.account(),
    }


def _check_some_kept(count: int, ledger: Ledger) -> None:
    if not count:
        dropped = ", ".join(f"{n:,} {reason}" for reason, n in ledger.counts.items())
        raise InputError(
            f"No point of the trace is left ({dropped}). See where and when it lies with "
            "omora inspect; then change --window, --center or --start, or use --overlay."
        )


def _window_around(sites_m: np.ndarray, trace_m: np.ndarray) -> Window:
    of_sites, of_trace = Window.bounding(sites_m), Window.bounding(trace_m)
    gap_m = of_sites.gap_m(of_trace)
    if gap_m > max(_ELSEWHERE_M, *of_sites.size_m, *of_trace.size_m):
        apart_km = np.hypot(*(middle(sites_m) - middle(trace_m))) / 1000
        raise InputError(
            f"The trace lies {apart_km:,.0f} km from the sites. If latitude and longitude are "
            "swapped, use --columns or --axis-order; to move it onto the sites, use --overlay."
        )
    return Window.bounding(sites_m, trace_m).widened()
