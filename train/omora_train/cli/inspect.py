"""`omora inspect`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from omora_gym.support.errors import InputError
from omora_gym.support.files import check_input
from omora_train.cli import file_options as shared
from omora_train.cli.options import JsonOption, OverwriteOption

if TYPE_CHECKING:
    from omora_gym.scenario import Scenario


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Sites, a load, a trace's files or folder, or a scenario's file or name.",
        ),
    ],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the map, as PNG, SVG or PDF.")
    ] = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
    format: shared.Format = None,
    columns: shared.Columns = None,
    date_order: shared.DateOrder = None,
    axis_order: shared.AxisOrder = None,
    time_unit: shared.TimeUnit = None,
    decimal: shared.Decimal = None,
    coordinates: shared.Coordinates = None,
    frame_rate: shared.FrameRate = None,
    sheet: shared.Sheet = None,
    skip_bad_rows: shared.SkipBadRows = False,
) -> None:
    """Describe a file of sites, a trace, a load or a scenario.

    Example: omora inspect trace.csv --plot map.png
    """
    options = shared.read_options(locals())
    from omora_gym import load_scenario
    from omora_gym.traces import summary
    from omora_gym.world.replay import load, tracks

    if plot:
        from omora_train import site_map

        site_map.check_map_path(plot, overwrite)
    path = paths[0]
    is_name = not path.exists() and str(path) == path.stem
    if len(paths) == 1 and (is_name or _is_document(path)):
        with redirect_stdout(sys.stderr):  # a scenario's own models may print
            scenario = load_scenario(str(path))
            facts = _scenario_facts(scenario)
            content = summary.map_of_scenario(scenario) if plot else None
    elif len(paths) == 1 and tracks.is_stored(path):
        facts, content = summary.summarise_stored_trace(path)
    elif len(paths) == 1 and tracks.is_stored(path, "load"):
        facts, content = {"kind": "load", **load.open_load(path).facts()}, None
    else:
        facts, content = summary.summarise_files(paths, options)
    if plot:
        if content is None:
            raise InputError(f"{path} is a load, and has no map. Leave out --plot.")
        site_map.save_map(content, plot, overwrite)
    shared.print_facts(facts, as_json)


def _scenario_facts(scenario: "Scenario") -> dict[str, Any]:
    """Every value and, if the servers are finite, the cycles that arrive over those they have."""
    from omora_gym.slot.servers import SharedCpu

    facts = {"kind": "scenario", "digest": scenario.digest, **scenario.to_dict()}
    if isinstance(scenario.servers, SharedCpu):
        cycles = scenario.device_arrival_bits @ scenario.device_cycles_per_bit
        facts["offered_load"] = round(float(cycles / scenario.servers.cycles(scenario).sum()), 4)
    return facts


def _is_document(path: Path) -> bool:
    """Whether a file is named like a scenario's, and is neither GeoJSON nor JSON Lines."""
    from omora_gym.traces.containers import is_json_lines

    if path.suffix.lower() == ".json" and path.is_file():
        with check_input(path).open("rb") as file:
            start = file.read(1 << 16).replace(b"\0", b"").decode("ascii", "ignore")
        return '"Feature' not in start and not is_json_lines(start)
    return path.suffix.lower() in (".toml", ".json")
