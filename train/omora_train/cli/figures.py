"""`omora figures`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from omora_train.cli import options


def command(
    scenario: options.ScenarioOption = "paper",
    seeds: Annotated[
        str | None,
        typer.Option(
            metavar="FIRST:END",
            help="One episode per seed, END left out. [default: 0:40, or 0:4 for large networks]",
        ),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the files go.")
    ] = Path("figures"),
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIGURE",
            help="fig2 (V), fig3 (time), fig4 (minimum rate), fig5 (migration cost) or tradeoff "
            "(cost against delay); may be repeated. [default: all]",
        ),
    ] = None,
    V: options.VOption = None,
    workers: options.WorkersOption = None,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Measure and draw the paper's figures.

    They are its Figs. 2-5, and cost against delay, as PNG, PDF and CSV.
    In Figs. 3-5 the three methods share one V: OMORA's tuned one, or that of --V.

    Example: omora figures --only fig4 --seeds 0:200 --output figures
    """
    from omora_gym.scenario.files import load_scenario
    from omora_gym.support.progress import printable
    from omora_gym.support.seeds import parse_seeds
    from omora_train.figures.save import save_figures

    with redirect_stdout(sys.stderr):  # a scenario's own models may print
        report = save_figures(
            load_scenario(scenario),
            output,
            seeds=None if seeds is None else parse_seeds(seeds),
            only=only,
            V=V,
            workers=workers,
            overwrite=overwrite,
        )
    if as_json:
        print(json.dumps(report))
        return
    for figure in report["figures"].values():
        print(figure["title"])
        print("  " + printable(", ".join(figure["files"])))
