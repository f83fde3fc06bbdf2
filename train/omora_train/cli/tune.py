"""`omora tune`."""

from pathlib import Path
from typing import Annotated

import typer

from omora_train.cli.options import JsonOption, OverwriteOption


def command(
    scenario: Annotated[
        str, typer.Option(metavar="NAME_OR_FILE", help="A scenario, or 'all' for the named ones.")
    ] = "paper",
    output: Annotated[Path | None, typer.Option(help="Write the table to this JSON file.")] = None,
    as_json: JsonOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Search afresh for the V at which each agent meets the delay budget on the tuning seeds.

    Example: omora tune --scenario vehicular
    """
    import json

    from omora_agents.registry import default_agents, has_knob, make
    from omora_agents.tuning import TABLE_VERSION, search_v
    from omora_gym.catalogue import SCENARIOS
    from omora_gym.files import check_output, write_atomically
    from omora_gym.scenario_file import load_scenario

    scenarios = SCENARIOS if scenario == "all" else {scenario: load_scenario(scenario)}
    if output:
        check_output(output, overwrite)
    table: dict[str, dict[str, float]] = {name: {} for name in scenarios}
    for name, each in scenarios.items():
        for agent in filter(has_knob, default_agents(each)):
            built = make(agent, each, V=1.0)
            V = table[name][built.tuning_key] = search_v(built)
            if not as_json:
                print(f"{name if scenario == 'all' else '':10} {agent:13} V = {V:.4g}".lstrip())
    text = json.dumps({"version": TABLE_VERSION, "V": table}, indent=2)
    if as_json:
        print(text)
    if output:
        write_atomically(output, text + "\n", overwrite)
