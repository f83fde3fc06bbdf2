"""`omora tune`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from omora_train.cli import options


def command(
    scenario: options.SuiteOption = "paper",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Save the table as JSON."),
    ] = None,
    as_json: options.JsonOption = False,
    overwrite: options.OverwriteOption = False,
    rule: Annotated[
        bool, typer.Option("--rule", help="Find the four constants of omora-tuned instead.")
    ] = False,
) -> None:
    """Find the V at which each agent meets the delay budget.

    The search runs afresh, on the tuning seeds.

    Example: omora tune --scenario vehicular
    """
    from omora_agents.registry import default_agents, has_knob, make
    from omora_agents.rules.tuned import RULES_VERSION, search_rule
    from omora_agents.tuning.search import TABLE_VERSION, search_v
    from omora_gym.support.files import check_output, write_atomically
    from omora_train.leaderboard.contests import SUITE, read_contests

    if output:
        check_output(output, overwrite)
    report = sys.stdout
    table: dict[str, dict[str, float]] = {}

    def show(scenario_name: str, agent: str, values: dict[str, float]) -> None:
        if not as_json:
            place = f"{scenario_name:11}" if scenario == SUITE else ""
            found = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            print(f"{place}{agent:13} {found}", file=report, flush=True)

    with redirect_stdout(sys.stderr):  # a scenario's own models may print
        for contest in read_contests(scenario, None):
            if not rule:
                row = table[contest.name] = {}
                for name in filter(has_knob, default_agents(contest.scenario)):
                    agent = make(name, contest.scenario, V=1.0)
                    V = row[agent.tuning_key] = search_v(agent)
                    show(contest.name, name, {"V": V})
            elif scenario != SUITE or not contest.scenario.changed_parts:
                table[contest.name] = search_rule(contest.scenario).model_dump()
                show(contest.name, "omora-tuned", table[contest.name])
    document: dict[str, Any] = {"version": TABLE_VERSION, "V": table}
    text = json.dumps({"version": RULES_VERSION, "rules": table} if rule else document, indent=2)
    if output:
        write_atomically(output, text + "\n", overwrite)
    if as_json:
        print(text)
