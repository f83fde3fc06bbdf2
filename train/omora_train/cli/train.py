"""`omora train`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from omora_gym.support.errors import InputError, import_extra
from omora_train.cli.options import ActionOption, ObservationOption, OverwriteOption, parse_settings

if TYPE_CHECKING:
    from omora_train.training.run_folder import RunFolder
    from omora_train.training.settings import TrainSettings


def command(
    algorithm: Annotated[
        str | None,
        typer.Argument(
            metavar="ALGORITHM",
            help="ppo-guided (the default), planner, shared, ppo or sac.",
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
) -> None:
    """Train a policy.

    The run keeps the checkpoint that scores best on the tuning seeds.

    Example: omora train ppo-guided --scenario vehicular --output runs/first
    """
    from omora_agents.registry import AGENTS
    from omora_gym.scenario import Scenario
    from omora_gym.scenario.files import load_scenario
    from omora_gym.support.progress import printable
    from omora_train.training.settings import TrainSettings, read_settings

    if resume and overwrite:
        raise InputError("Choose either --resume or --overwrite.")
    flags = {"algorithm": algorithm, "scenario": scenario, "steps": steps, "seed": seed}
    flags |= {"action": action, "observation": observation}
    given = read_settings(config) if config else {}
    given |= parse_settings(pairs) | {k: v for k, v in flags.items() if v is not None}
    for name in given.keys() & Scenario.model_fields.keys():
        raise InputError(f"{name} belongs in a scenario file, which --scenario names.")
    settings = TrainSettings(**given)
    folder = output or Path(
        "runs", f"{settings.algorithm}-{Path(settings.scenario).stem}-{settings.seed}"
    )
    network = load_scenario(settings.scenario)
    for module in ("stable_baselines3", "tensorboard"):
        import_extra(module, "train")

    from omora_train.training.planner_trainer import PlannerTrainer
    from omora_train.training.run_folder import Point, RunFolder, locked
    from omora_train.training.shared.slot import check_modelled
    from omora_train.training.shared.trainer import SharedTrainer
    from omora_train.training.trainer import Trainer, check_kinds, check_size

    if resume:
        run = RunFolder(folder, network if "scenario" in given else None)
        _check_same(run, settings, given)
    else:
        check_kinds(settings, network)
        check_size(settings, network)
        if settings.algorithm == "shared":
            check_modelled(network)
        run = RunFolder.create(folder, settings, network, overwrite)

    def report(point: Point) -> None:
        print(
            f"{point.steps:>12,} steps  score {point.score:.4f}  cost {point.service_cost:.4f}  "
            f"delay {point.delay_slots:.2f}  {point.elapsed_s:.0f} s",
            flush=True,
        )

    with locked(folder):
        trainers: dict[str, Any] = {"planner": PlannerTrainer, "shared": SharedTrainer}
        trainer = trainers.get(run.settings.algorithm, Trainer)(run)
        if trainer.history:
            print(f"Resuming after {trainer.steps:,} steps.")
        trainer.train(report)
    best = trainer.best
    agent = f"./{folder}" if str(folder) in AGENTS else str(folder)
    source = given.get("scenario", run.settings.scenario)
    evaluation = shlex.join(["omora", "evaluate", agent, "--scenario", source])
    print(
        f"The best score on the tuning seeds is {best.score:.4f}, after "
        f"{best.steps:,} steps; OMORA's is {trainer.omora_score:.4f}. On the test seeds:\n"
        f"  {printable(evaluation)}"
    )


def _check_same(run: "RunFolder", settings: "TrainSettings", given: dict[str, Any]) -> None:
    """A resumed run keeps its settings, so refuse any that differ from them."""
    for name in given.keys() - {"scenario"}:
        if getattr(settings, name) != (old := getattr(run.settings, name)):
            raise InputError(f"{run.path} was begun with {name} = {old!r}, and cannot change it.")
