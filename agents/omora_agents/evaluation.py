"""From an agent to its result. Users call this as `omora_gym.evaluate`."""

from collections.abc import Iterable
from typing import Any

from omora_agents.entry import enter, own_parameters
from omora_gym.evaluation.adapting.setups import read_setup
from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.playing.runner import Job, run_jobs
from omora_gym.evaluation.playing.slot_log import check_log_path
from omora_gym.evaluation.results.result import Result
from omora_gym.scenario.catalogue import default_seeds
from omora_gym.scenario.files import ScenarioLike, load_scenario
from omora_gym.support.files import PathLike
from omora_gym.support.seeds import choose_seeds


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
    tune: bool | None = None,
    log: PathLike | None = None,
    overwrite: bool | None = None,
    **settings: Any,
) -> Result:
    """Score an agent on one episode per seed; by default, on the scenario's test seeds.

    `agent` is an object with `act`, a class or function that builds one from a scenario, a
    function of the observation, a torch module, a Stable-Baselines3 model, or anything that
    `omora_agents.make` takes. `settings`, such as `V`, go to whatever builds it. With `tune=True`,
    the V of your own agent or of its `offload` action is tuned as the built-in agents' is.

    `action` and `observation` are the kinds that it was trained on. `wrapper` is a function from
    the env to the env that it was trained on, a `VecNormalize`, or with `trust_pickle=True` the
    file of one. `interface` names the env to wrap; by default it is the first that fits.

    `seeds="fresh"` draws new seeds. `workers=None` uses every core, `scheduler` a Dask cluster.
    With `resume`, finished episodes are kept on disk until the evaluation completes. `log` is a
    Parquet or CSV file for a row per seed, slot and device; `overwrite=True` replaces an old one.

    Raises `AgentError`, which names the seed and slot, if the agent fails.
    """
    scenario = load_scenario(scenario)
    seeds = choose_seeds(seeds, default_seeds(scenario))
    on_env = {
        "action": action,
        "observation": observation,
        "wrapper": wrapper,
        "interface": interface,
    }
    options: dict[str, Any] = {"tune": tune, "log": log, "overwrite": overwrite}
    settings |= _take_own_settings(agent, on_env) | _take_own_settings(agent, options)
    if (log := options.get("log")) is not None:
        check_log_path(log, bool(options.get("overwrite")))

    setup = read_setup(**on_env, trust_pickle=settings.get("trust_pickle", False))
    player = enter(agent, scenario, settings, name, setup, tune=bool(options.get("tune")))
    checkpoints = Checkpoints(resume)
    job = Job(player, scenario, seeds, log)
    [result] = run_jobs([job], checkpoints, workers, scheduler, show_progress)
    if isinstance(result, Exception):
        raise result
    checkpoints.discard()
    return result


def _take_own_settings(agent: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the arguments that the agent's class or function has a parameter for."""
    names = own_parameters(agent) & arguments.keys()
    return {name: arguments.pop(name) for name in sorted(names) if arguments[name] is not None}
