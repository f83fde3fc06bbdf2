"""The map of sites, of a trace or of a scenario."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from omora_gym.support.errors import InputError
from omora_gym.support.files import atomic_output, check_output
from omora_gym.traces.summary import Map

_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_DOTS = 200_000
_SITE_COLOUR = "#1b2a41"
_REACH_COLOUR = "#dde7f3"


def check_map_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} must end in one of {', '.join(_SUFFIXES)}.")
    check_output(path, overwrite)


def draw_map(content: Map) -> Figure:
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    axes = figure.add_subplot(xlabel="east (m)", ylabel="north (m)", title=content.caption)
    axes.set_aspect("equal", adjustable="box" if content.area_m else "datalim")
    axes.ticklabel_format(style="plain", useOffset=False)
    legend: list[Line2D | Patch] = []
    if len(content.points_m):
        shown: slice | np.ndarray = slice(None)
        if len(content.points_m) > _MAX_DOTS:  # a stride could fall in step with the devices
            shown = np.random.default_rng(0).integers(len(content.points_m), size=_MAX_DOTS)
        points_m = content.points_m[shown]
        axes.scatter(
            points_m[:, 0],
            points_m[:, 1],
            s=np.clip(30_000 / len(points_m), 1.5, 16),
            c=colormaps["tab10"](content.device[shown] % 10),
            linewidths=0,
            rasterized=True,
            zorder=2,
        )
        legend.append(Line2D([], [], linestyle="", marker=".", label="positions, by device"))
    if len(content.sites_m):
        legend += axes.plot(
            *content.sites_m.T,
            "^",
            markersize=np.clip(90 / np.sqrt(len(content.sites_m)), 2.5, 9),
            color=_SITE_COLOUR,
            markeredgecolor="white",
            markeredgewidth=0.4,
            label="servers" if content.area_m else "sites",
            clip_on=False,
            zorder=3,
        )
    if content.area_m:
        width_m, height_m = content.area_m
        diameter_m = 2 * min(content.reach_m, np.hypot(width_m, height_m))
        discs = EllipseCollection(
            diameter_m,
            diameter_m,
            0,
            units="xy",
            offsets=content.sites_m,
            offset_transform=axes.transData,
            facecolor=_REACH_COLOUR,
        )
        axes.add_collection(discs)
        border = Rectangle((0, 0), width_m, height_m, fill=False, color="0.75", linewidth=0.8)
        discs.set_clip_path(axes.add_patch(border))
        margin_m = 0.03 * max(width_m, height_m)
        axes.set(xlim=(-margin_m, width_m + margin_m), ylim=(-margin_m, height_m + margin_m))
        label = f"within reach ({content.reach_m:,.0f} m)"
        legend.append(Rectangle((0, 0), 1, 1, color=_REACH_COLOUR, label=label))
    figure.legend(handles=legend, loc="outside lower center", ncols=3, frameon=False)
    return figure


def save_map(content: Map, path: Path, overwrite: bool = False) -> None:
    with atomic_output(path, overwrite) as partial:
        draw_map(content).savefig(partial, dpi=150)
