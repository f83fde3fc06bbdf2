"""`omora train`."""

import shlex
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from omora_gym.support.errors import InputError, import_extra
from omora_train.cli.options import ActionOption, ObservationOption, OverwriteOption, parse_settings
from omora_train.training.algorithms import DEFAULT, NAMES, OPTIONAL_SETTINGS, find_algorithm

if TYPE_CHECKING:
    from omora_gym.scenario import Scenario
    from omora_train.training.base import BaseTrainer, Report
    from omora_train.training.run_folder import Point, RunFolder
    from omora_train.training.settings import TrainSettings


def command(
    algorithm: Annotated[
        str | None,
        typer.Argument(
            metavar="ALGORITHM",
            help=f"One of {', '.join(NAMES)}. [default: {DEFAULT}]",
            show_default=False,
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_FILE", help="The network to learn on. [default: paper]"),
    ] = None,
    steps: Annotated[
        float | None, typer.Option(metavar="N", help="Slots to learn from, over all envs.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The run's seed. [default: 0]")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A TOML file of settings, which flags override."),
    ] = None,
    pairs: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any other setting; may be repeated."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="The run folder. [default: runs/ALGORITHM-SCENARIO-SEED]"
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the run's last whole checkpoint.")
    ] = False,
    overwrite: OverwriteOption = False,
    action: ActionOption = None,
    observation: ObservationOption = None,
    runs: Annotated[
        int,
        typer.Option(
            metavar="N", help="Train N times, on the seeds from --seed up, and report across them."
        ),
    ] = 1,
) -> None:
    """Train a policy.

    The run keeps the checkpoint that scores best on the tuning seeds.

    Example: omora train ppo-guided --scenario vehicular --output runs/first
    """
    from omora_agents.registry import AGENTS
    from omora_gym.scenario import Scenario
    from omora_gym.scenario.files import load_scenario
    from omora_gym.support.progress import printable
    from omora_train.training.run_folder import restoring
    from omora_train.training.settings import MAX_SEEDS, TrainSettings, read_settings, settings_for

    if resume and overwrite:
        raise InputError("Choose either --resume or --overwrite.")
    flags = {"algorithm": algorithm, "scenario": scenario, "steps": steps, "seed": seed}
    flags |= {"action": action, "observation": observation}
    given = read_settings(config) if config else {}
    given |= parse_settings(pairs) | {k: v for k, v in flags.items() if v is not None}
    for name in given.keys() & Scenario.model_fields.keys():
        raise InputError(f"{name} belongs in a scenario file, which --scenario names.")
    if resume and output:
        given = _stored_algorithm(output, runs) | given
    network = load_scenario(TrainSettings(**given).scenario)
    settings = settings_for(network, **given)
    reads = find_algorithm(given, network).reads
    for unread in sorted(given.keys() & OPTIONAL_SETTINGS.difference(reads)):
        warnings.warn(f"{settings.algorithm} ignores the setting {unread}.", stacklevel=1)
    if not 1 <= runs <= MAX_SEEDS - settings.seed:
        raise InputError(f"--runs must be 1 or more, and their seeds under {MAX_SEEDS}.")
    name = f"{settings.algorithm}-{Path(settings.scenario).stem}"
    for module in ("stable_baselines3", "tensorboard"):
        import_extra(module, "train")
    if runs > 1:
        seeds = range(settings.seed, settings.seed + runs)
        _train_seeds(output or Path("runs", name), seeds, given, network, resume, overwrite)
        return

    folder = output or Path("runs", f"{name}-{settings.seed}")
    with restoring([folder] if overwrite else []):
        if resume:
            run = _reopen(folder, given, network)
        else:
            run = _create(folder, settings, network, overwrite)
        trainer = _train(run, _report)
    best = trainer.best
    agent = f"./{folder}" if str(folder) in AGENTS else str(folder)
    source = given.get("scenario", run.settings.scenario)
    evaluation = shlex.join(["omora", "evaluate", agent, "--scenario", source])
    if best.limit_excess:
        warnings.warn(
            "No checkpoint is clearly within the objective's limits. Train for longer.",
            stacklevel=1,
        )
    print(
        f"The best score on the tuning seeds is {best.score:.4f}, after "
        f"{best.steps:,} steps; {trainer.reference.name} scores {trainer.reference.score:.4f}."
        f" On the test seeds:\n"
        f"  {printable(evaluation)}"
    )


def _stored_algorithm(folder: Path, runs: int) -> dict[str, str]:
    """The algorithm of the runs to be resumed. Its defaults are needed to check the settings."""
    from omora_train.training.run_folder import read_run

    seeded = sorted(folder.glob("seed-*"))
    if seeded and runs == 1:
        raise InputError(f"{folder} holds several runs. Add --runs {max(len(seeded), 2)}.")
    return {"algorithm": read_run(seeded[0] if seeded else folder)["settings"].get("algorithm")}


def _train_seeds(
    folder: Path,
    seeds: range,
    given: dict[str, Any],
    network: "Scenario",
    resume: bool,
    overwrite: bool,
) -> None:
    from omora_gym.support.progress import printable
    from omora_train.training import repeats
    from omora_train.training.curve import draw_curve, save_curves
    from omora_train.training.run_folder import locked, restoring
    from omora_train.training.settings import settings_for

    paths = repeats.seed_folders(folder, seeds, resume or overwrite)
    runs, settings = {}, settings_for(network, **given)
    if resume:  # every run, old or new, has the settings of the first
        first = _reopen(paths[seeds[0]], given, network)
        settings, network = first.settings, first.scenario
        same = settings.model_dump(exclude={"seed"})
        runs = {s: _reopen(p, same | {"seed": s}, network) for s, p in paths.items() if p.exists()}
    for path in filter(Path.exists, paths.values()):
        with locked(path):  # refuse a folder that is in use, before any run is replaced
            pass
    curves, scored = {}, []
    with restoring(paths.values() if overwrite else []):
        for seed in paths.keys() - runs.keys():
            own = settings.model_copy(update={"seed": seed})
            runs[seed] = _create(paths[seed], own, network, overwrite)

        def report(point: "Point") -> None:
            """At the first trained checkpoint, delete the replaced runs and the old report."""
            _report(point)
            if point.steps:
                for run in runs.values():
                    run.discard_replaced()
                for name in repeats.SUMMARIES:
                    (folder / name).unlink(missing_ok=True)

        for seed in seeds:
            print(f"Seed {seed}:", flush=True)
            trainer = _train(runs[seed], report)
            curves[seed] = trainer.history
            scored.append(repeats.score_repeat(runs[seed], trainer.best))
    rows = [{"seed": seed} | point.model_dump() for seed in seeds for point in curves[seed]]
    save_curves(folder / repeats.CURVES_TABLE, rows)
    repeats.save_report(folder, scored)
    title = f"{settings.algorithm} on {Path(settings.scenario).name}"
    labelled = {f"seed {seed}": history for seed, history in curves.items()}
    draw_curve(folder / repeats.CURVES_FILE, title, labelled, trainer.reference, network)
    print("Each run's best checkpoint, on the test seeds:")
    for each in scored:
        print(f"  seed {each.seed}  score {each.score:.4f}  delay {each.delay_slots:.2f}")
    low, high = repeats.mean_interval([each.score for each in scored])
    print(
        f"The mean is {(low + high) / 2:.4f} (95% interval over training seeds {low:.4f} to "
        f"{high:.4f}). {printable(str(folder))} has {repeats.REPORT_FILE} and "
        f"{repeats.CURVES_FILE}."
    )


def _create(
    folder: Path, settings: "TrainSettings", network: "Scenario", overwrite: bool
) -> "RunFolder":
    from omora_train.training.base import check_run
    from omora_train.training.run_folder import RunFolder

    check_run(settings, network)
    return RunFolder.create(folder, settings, network, overwrite)


def _reopen(folder: Path, given: dict[str, Any], network: "Scenario") -> "RunFolder":
    """A resumed run keeps its settings, so refuse any that differ from them."""
    from omora_train.training.run_folder import RunFolder
    from omora_train.training.settings import TrainSettings

    run, asked = RunFolder(folder, network if "scenario" in given else None), TrainSettings(**given)
    for name in given.keys() - {"scenario"}:
        if getattr(asked, name) != (old := getattr(run.settings, name)):
            raise InputError(f"{run.path} was begun with {name} = {old!r}, and cannot change it.")
    return run


def _train(run: "RunFolder", report: "Report") -> "BaseTrainer":
    """Take the run to its end, and return its trainer."""
    from omora_train.training.base import trainer_of
    from omora_train.training.run_folder import locked

    with locked(run.path):
        trainer = trainer_of(run)
        if trainer.history:
            print(f"Resuming after {trainer.steps:,} steps.")
        trainer.train(report)
    return trainer


def _report(point: "Point") -> None:
    print(
        f"{point.steps:>12,} steps  score {point.score:.4f}  cost {point.service_cost:.4f}  "
        f"delay {point.delay_slots:.2f}  {point.elapsed_s:.0f} s",
        flush=True,
    )
