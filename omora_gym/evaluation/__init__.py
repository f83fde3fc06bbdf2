"""Scoring agents."""

from collections.abc import Iterable
from typing import Any

from omora_gym.evaluation.checkpoints import Checkpoints
from omora_gym.evaluation.entrant import enter
from omora_gym.evaluation.episodes import AgentError
from omora_gym.evaluation.result import Result, load_result
from omora_gym.evaluation.runner import Job, run_jobs
from omora_gym.scenario.catalogue import default_seeds
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.seeds import check_seeds

__all__ = ["AgentError", "Result", "evaluate", "load_result"]


def evaluate(
    agent: Any,
    scenario: ScenarioLike = "paper",
    seeds: Iterable[int] | None = None,
    *,
    name: str | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    resume: bool = False,
    show_progress: bool = True,
    **settings: Any,
) -> Result:
    """Score an agent on one episode per seed; by default, on the scenario's test seeds.

    `agent` is an object with `act`, a class or function that builds one from a scenario, a
    Stable-Baselines3 model, or anything that `omora_agents.make` takes. `settings`, such as `V`,
    go to whatever builds it. `workers=None` uses every core, and `scheduler` a Dask cluster.
    With `resume`, finished episodes are kept on disk until the evaluation completes.

    Raises `AgentError`, which names the seed and slot, if the agent fails.
    """
    scenario = load_scenario(scenario)
    seeds = check_seeds(default_seeds(scenario) if seeds is None else seeds)
    job = Job(enter(agent, scenario, settings, name), scenario, seeds)
    checkpoints = Checkpoints(resume)
    [outcome] = run_jobs([job], checkpoints, workers, scheduler, show_progress)
    if isinstance(outcome, Exception):
        raise outcome
    checkpoints.discard()
    return outcome
