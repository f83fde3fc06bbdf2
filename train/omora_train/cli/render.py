"""`omora render`."""

import json
import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from omora_train.cli import options

DEFAULT_SLOTS = 200


def command(
    agent: Annotated[
        str,
        typer.Argument(metavar="AGENT", help="A built-in name, module:Class, or a trained policy."),
    ],
    scenario: options.ScenarioOption = "paper",
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The GIF to write.")
    ] = Path("episode.gif"),
    seed: Annotated[int, typer.Option(metavar="N", help="The episode's seed.")] = 0,
    slots: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"Slots to play. [default: up to {DEFAULT_SLOTS}]"),
    ] = None,
    every: Annotated[int, typer.Option(metavar="N", help="Draw one slot in N.")] = 1,
    fps: Annotated[float, typer.Option(metavar="NUMBER", help="Frames a second.")] = 10,
    V: options.VOption = None,
    settings: options.SetOption = None,
    action: options.ActionOption = None,
    observation: options.ObservationOption = None,
    wrapper: options.WrapperOption = None,
    interface: options.InterfaceOption = None,
    trust_pickle: options.TrustPickleOption = False,
    overwrite: options.OverwriteOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Save the start of an agent's episode as a GIF.

    Example: omora render omora --scenario vehicular --output omora.gif
    """
    from omora_agents.entry import enter
    from omora_gym.evaluation.adapting.setups import read_setup
    from omora_gym.evaluation.playing.episodes import AgentError
    from omora_gym.scenario.files import load_scenario
    from omora_gym.support.errors import InputError
    from omora_gym.support.progress import printable
    from omora_gym.support.seeds import check_seed
    from omora_train.animation import check_gif, write_gif

    with redirect_stdout(sys.stderr):  # users' code may print
        network = load_scenario(scenario)
        if slots is None:
            slots = min(DEFAULT_SLOTS, network.episode_slots)
        check_seed(seed)
        check_gif(output, slots, every, fps, overwrite)
        given = options.parse_settings(settings, V) | {"trust_pickle": trust_pickle}
        setup = read_setup(action, observation, wrapper, interface, trust_pickle)
        entrant = enter(agent, network, given, setup=setup)
        try:
            last = write_gif(
                entrant.agent,
                network,
                output,
                title=agent,
                seed=seed,
                slots=slots,
                every=every,
                fps=fps,
                overwrite=overwrite,
                setup=entrant.setup,
            )
        except AgentError as error:
            raise InputError(str(error)) from error
    cost, delay = last.service_cost.running_means[-1], last.delay_slots.running_means[-1]
    if math.isnan(delay):  # no task has finished yet
        delay = None
    if as_json:
        figures = {"service_cost": cost, "delay_slots": delay, "migrations": last.migrations}
        print(json.dumps({"file": str(output), "seed": seed, "slots": slots, **figures}))
    else:
        unit = "a slot" if network.has_tasks else "W"
        waited = "no task finished" if delay is None else f"delay {delay:.3g} slots"
        print(
            f"Wrote {printable(str(output))} ({output.stat().st_size / 1e6:.2f} MB): {slots:,} "
            f"slots, service cost {cost:.3g} {unit}, {waited}."
        )
