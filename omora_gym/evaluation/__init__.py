"""Scoring agents."""

from collections.abc import Iterable
from typing import Any

from omora_gym.evaluation.adapting.setups import read_setup
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.episodes import AgentError
from omora_gym.evaluation.playing.runner import Job, run_jobs
from omora_gym.evaluation.results.result import Result, load_result
from omora_gym.scenario.catalogue import default_seeds
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.plugins import load_object
from omora_gym.support.seeds import choose_seeds

__all__ = ["AgentError", "Result", "evaluate", "load_result"]


def evaluate(
    agent: Any,
    scenario: ScenarioLike = "paper",
    seeds: Iterable[int] | str | None = None,
    *,
    action: Any = None,
    observation: Any = None,
    wrapper: Any = None,
    interface: str | None = None,
    name: str | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    resume: bool = False,
    show_progress: bool = True,
    **settings: Any,
) -> Result:
    """Score an agent on one episode per seed; by default, on the scenario's test seeds.

    `agent` is an object with `act`, a class or function that builds one from a scenario, a
    function of the observation, a torch module, a Stable-Baselines3 model, or anything that
    `omora_agents.make` takes. `settings`, such as `V`, go to whatever builds it.

    `action` and `observation` are the kinds that it was trained on. `wrapper` is a function from
    the env to the env that it was trained on, a `VecNormalize`, or with `trust_pickle=True` the
    file of one. `interface` names the env to wrap; by default it is the first that fits.

    `seeds="fresh"` draws new seeds. `workers=None` uses every core, `scheduler` a Dask cluster.
    With `resume`, finished episodes are kept on disk until the evaluation completes.

    Raises `AgentError`, which names the seed and slot, if the agent fails.
    """
    scenario = load_scenario(scenario)
    seeds = choose_seeds(seeds, default_seeds(scenario))
    asked = {
        "action": action,
        "observation": observation,
        "wrapper": wrapper,
        "interface": interface,
    }
    for key in (
        load_object("omora_agents.entry:own_parameters")(agent) & asked.keys()
    ):  # a builder's own setting of that name
        if asked[key] is not None:
            settings[key] = asked.pop(key)
    setup = read_setup(**asked, trust_pickle=settings.get("trust_pickle", False))
    enter = load_object("omora_agents.entry:enter")
    job = Job(enter(agent, scenario, settings, name, setup), scenario, seeds)
    checkpoints = Checkpoints(resume)
    [outcome] = run_jobs([job], checkpoints, workers, scheduler, show_progress)
    if isinstance(outcome, Exception):
        raise outcome
    checkpoints.discard()
    return outcome
