"""Time and memory of `omora import` as a trace grows.

Each import runs in a process of its own: once keeping every point, and once keeping the same
short span of every file. Exits with 1 if time grows faster than the rows, or if memory grows
with rows that are dropped.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

DEVICES = 100
SPAN_S = 500
MAX_TIME_PER_ROW_RATIO = 1.5
MAX_SPAN_MEMORY_RATIO = 1.2

# For each layout: the file's start, a timestep's start, a row, a timestep's end, the file's end.
LAYOUTS = {
    "csv": ("id,time,x,y\n", "", "car{id},{second},{x:.2f},{y:.2f}\n", "", ""),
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


def measure(folder: Path, duration_s: float | None) -> tuple[int, float, float]:
    """Points kept, seconds of CPU, and the process's peak memory in MB."""
    from omora_gym.traces.importing import import_scenario
    from omora_gym.traces.selection import Selection

    sites, output = folder / "sites.csv", folder / "out.toml"
    import_scenario(sites, output, overwrite=True)  # loads the compiled kernels
    began_s = time.process_time()
    report = import_scenario(
        sites,
        output,
        [folder / "trace"],
        selection=Selection(duration_s=duration_s),
        overwrite=True,
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    return report["trace"]["points_kept"], time.process_time() - began_s, peak_mb


def grows_as_promised(layout: str, sizes: list[int], folder: Path) -> bool:
    sites = "lat,lon\n41.9005,12.5005\n" if layout == "rome" else "x,y\n50,50\n"
    (folder / "sites.csv").write_text(sites)
    per_row_s, span_mb = [], []
    for rows in sizes:
        with (folder / "trace").open("w") as file:
            file.writelines(trace_text(layout, rows))
        for duration_s in (None, SPAN_S):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                kept, cpu_s, peak_mb = pool.submit(measure, folder, duration_s).result()
            print(f"| {layout} | {rows:,} | {kept:,} | {cpu_s:.1f} | {peak_mb:.0f} |", flush=True)
            if duration_s:
                span_mb.append(peak_mb)
            else:
                per_row_s.append(cpu_s / rows)
    return (
        per_row_s[-1] <= MAX_TIME_PER_ROW_RATIO * per_row_s[0]
        and span_mb[-1] <= MAX_SPAN_MEMORY_RATIO * span_mb[0]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    arguments = parser.parse_args()
    print("| layout | rows | points kept | CPU time (s) | peak memory (MB) |")
    print("| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        failed = [
            layout
            for layout in arguments.layouts
            if not grows_as_promised(layout, sorted(arguments.rows), Path(folder))
        ]
    if failed:
        sys.exit(f"Time or memory grows too fast for: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
