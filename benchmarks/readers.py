"""Time and memory of `omora import` as a trace grows.

Each import runs in a process of its own: once keeping every point, and once keeping the same
short span of every file. Exits with 1 if time grows faster than the rows, or if memory grows
with rows that are dropped. With --baseline, another checkout imports the same files in turn.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

DEVICES = 100
SPAN_S = 500
MAX_TIME_PER_ROW_RATIO = 1.5
MAX_SPAN_MEMORY_RATIO = 1.2

# For each layout: the file's start, a timestep's start, a row, a timestep's end, the file's end.
LAYOUTS = {
    "csv": ("id,time,x,y\n", "", "car{id},{second},{x:.2f},{y:.2f}\n", "", ""),
    "csv-degrees": ("id,time,lat,lon\n", "", "car{id},{stamp},{lat:.7f},{lon:.7f}\n", "", ""),
    "rome": ("", "", "{id};{stamp}.51+01;POINT({lat:.7f} {lon:.7f})\n", "", ""),
    "sumo-xml": (
        "<fcd-export>\n",
        '<timestep time="{second}.00">\n',
        '<vehicle id="car{id}" x="{x:.2f}" y="{y:.2f}" speed="1.00"/>\n',
        "</timestep>\n",
        "</fcd-export>\n",
    ),
}


def trace_text(layout: str, rows: int) -> Iterator[str]:
    """Devices that shuttle along parallel streets, one fix a second."""
    head, step_head, row, step_tail, tail = LAYOUTS[layout]
    yield head
    for second in range(rows // DEVICES):
        stamp = str(datetime(2020, 3, 14) + timedelta(seconds=second))
        yield step_head.format(second=second)
        for device in range(DEVICES):
            x, y = abs((second + 7 * device) % 200 - 100), device
            lat, lon = 41.9 + y * 1e-5, 12.5 + x * 1e-5
            yield row.format(id=device, second=second, stamp=stamp, x=x, y=y, lat=lat, lon=lon)
        yield step_tail
    yield tail


def measure(folder: Path, duration_s: float | None) -> dict[str, float]:
    """Points kept, CPU seconds of the import and of its reading, and the process's peak memory."""
    from omora_gym.traces import selection
    from omora_gym.traces.importing import import_scenario

    read_trace, figures = selection.read_trace, {}

    def timed_read(*arguments, **options):
        began_s = time.process_time()
        reading = read_trace(*arguments, **options)
        figures["reading_s"] = time.process_time() - began_s
        return reading

    selection.read_trace = timed_read
    sites, output = folder / "sites.csv", folder / "out.toml"
    import_scenario(sites, output, overwrite=True)  # loads the compiled kernels
    span, began_s = selection.Selection(duration_s=duration_s), time.process_time()
    report = import_scenario(sites, output, [folder / "trace"], selection=span, overwrite=True)
    figures["import_s"] = time.process_time() - began_s
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures["peak_mb"] = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    return figures | {"kept": report["trace"]["points_kept"]}


def measure_apart(folder: Path, duration_s: float | None, checkout: Path) -> dict[str, float]:
    command = [sys.executable, __file__, "--measure", str(folder), json.dumps(duration_s)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output(command, env=environment))


def grows_as_promised(layout: str, sizes: list[int], folder: Path, baseline: Path | None) -> bool:
    in_degrees = "{lat" in LAYOUTS[layout][2]
    (folder / "sites.csv").write_text(
        "lat,lon\n41.9005,12.5005\n" if in_degrees else "x,y\n50,50\n"
    )
    per_row_s, span_mb = [], []
    for rows in sizes:
        with (folder / "trace").open("w") as file:
            file.writelines(trace_text(layout, rows))
        for duration_s in (None, SPAN_S):
            ours = measure_apart(folder, duration_s, Path(__file__).parents[1])
            cells = {name: f"{ours[name]:.1f}" for name in ("reading_s", "import_s", "peak_mb")}
            if baseline:
                theirs = measure_apart(folder, duration_s, baseline)
                cells = {
                    name: f"{cells[name]} ({theirs[name] / ours[name]:.2f}x)" for name in cells
                }
            row = [layout, f"{rows:,}", f"{ours['kept']:,}", *cells.values()]
            print(f"| {' | '.join(row)} |", flush=True)
            if duration_s:
                span_mb.append(ours["peak_mb"])
            else:
                per_row_s.append(ours["import_s"] / rows)
    return (
        per_row_s[-1] <= MAX_TIME_PER_ROW_RATIO * per_row_s[0]
        and span_mb[-1] <= MAX_SPAN_MEMORY_RATIO * span_mb[0]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    parser.add_argument("--baseline", type=Path, help="a checkout; its figures follow, over ours")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(Path(arguments.measure[0]), json.loads(arguments.measure[1]))))
        return
    print("| layout | rows | points kept | reading (CPU s) | import (CPU s) | peak memory (MB) |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    sizes = sorted(arguments.rows)
    with tempfile.TemporaryDirectory() as folder:
        failed = [
            layout
            for layout in arguments.layouts
            if not grows_as_promised(layout, sizes, Path(folder), arguments.baseline)
        ]
    if failed:
        sys.exit(f"Time or memory grows too fast for: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
