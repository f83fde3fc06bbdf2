"""`omora plot`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from omora_gym.support.errors import InputError
from omora_gym.support.progress import printable
from omora_train.cli import options


def command(
    results: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RESULT...", help="Files of omora evaluate, for the delay CDF and the costs."
        ),
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="A result's label; repeat it for each result."),
    ] = None,
    tail: Annotated[
        bool, typer.Option("--tail", help="Draw one minus the CDF, on a logarithmic axis.")
    ] = False,
    curve: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RUNS",
            help="A learning curve; may be repeated. A folder of omora train, a CSV file with "
            "steps, score and seed, or a pattern of checkpoints or result files in quotes, such "
            "as 'runs/*/*.zip[name=mine]'.",
        ),
    ] = None,
    band: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="range, from the least to the greatest run; or interval, the mean's 95% interval.",
        ),
    ] = "range",
    against: Annotated[
        str | None,
        typer.Option(metavar="AGENT", help="Draw this agent's score beside the learning curves."),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="What checkpoints are scored on. [default: that of the runs, or else paper]",
        ),
    ] = None,
    seeds: Annotated[
        str | None,
        typer.Option(
            metavar="FIRST:END",
            help="The seeds for that. [default: those of the runs, or else 50 tuning seeds]",
        ),
    ] = None,
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="NAME",
            help="Writes NAME-delay, NAME-costs and NAME-learning, as .png and .pdf.",
        ),
    ] = "plot",
    trust_pickle: options.TrustPickleOption = False,
    overwrite: options.OverwriteOption = False,
    workers: options.WorkersOption = None,
) -> None:
    """Draw the delay CDF, the costs and learning curves.

    Each figure is as wide as a journal's column.

    Example: omora plot mine.json omora.json --curve runs/dqn --output paper
    """
    from omora_gym.evaluation.playing.pool import check_workers
    from omora_train.charts import save
    from omora_train.charts.learning import BANDS
    from omora_train.outputs import output_stem, write_files

    if not (results or curve):
        raise InputError("Name some result files, or give --curve.")
    if not curve and (against or scenario or seeds):
        raise InputError("--against, --scenario and --seeds are for learning curves. Add --curve.")
    if not results and (name or tail):
        raise InputError("--name and --tail are for result files. Name a curve as 'RUNS[name=x]'.")
    if curve and any(path.suffix.lower() != ".json" for path in results or ()):
        raise InputError("A result file ends in .json. Put the pattern of --curve in quotes.")
    workers, stem = check_workers(workers), str(output_stem(output, "plot"))
    save.check_files(stem, bool(results), bool(curve), overwrite)
    files = save.result_files(results, name or [], stem, tail) if results else {}
    rows: list[dict] = []
    if curve:
        with redirect_stdout(sys.stderr):  # users' code may print
            learning, rows = save.learning_files(
                curve, stem, band, against, scenario, seeds, trust_pickle, workers
            )
        files |= learning
    write_files(files, overwrite)
    for label in dict.fromkeys(row["curve"] for row in rows):
        own = [row for row in rows if row["curve"] == label]
        steps, runs = (
            f"from {own[0]['steps']:,.0f} to {own[-1]['steps']:,.0f} steps",
            own[0]["runs"],
        )
        what = f"the mean of {runs} runs {steps}; the band is {BANDS[band][2]}"
        print(printable(f"{label}: {what if runs > 1 else f'one run {steps}, so no band'}."))
    print(printable(f"Wrote {', '.join(map(str, files))}."))
