"""`omora plot` from start to end: reading, scoring checkpoints, and writing the files."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from omora_gym.evaluation.playing.checkpoints import Checkpoints
from omora_gym.evaluation.results.result import Result, load_result
from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import tuning_seeds
from omora_gym.scenario.files import load_scenario
from omora_gym.support.errors import InputError, unknown_name
from omora_gym.support.files import check_output
from omora_gym.support.seeds import choose_seeds
from omora_train.charts.checkpoints import Learner, read_learner, score_checkpoints, scored_on
from omora_train.charts.learning import BANDS, curve_rows, draw_curves
from omora_train.charts.results import draw_costs, draw_delays, has_delays
from omora_train.lineup import Competitor, Request, play_all
from omora_train.outputs import csv_text
from omora_train.plotting import column_figure, rendered

CHECKPOINT_EPISODES = 50  # as many as most trainers score each checkpoint on
_BAR_IN, _AROUND_BARS_IN = 0.21, 0.6


def result_files(
    paths: Sequence[Path], names: Sequence[str], stem: str, tail: bool = False
) -> dict[Path, str | bytes]:
    """The delay CDF and the stacked costs of these result files, each as PNG and PDF."""
    results = _named([load_result(path) for path in paths], paths, names)
    if len({(each.scenario_hash, frozenset(each.seeds)) for each in results.values()}) > 1:
        warnings.warn("These results are from different scenarios or seeds.", stacklevel=2)
    with_delays = {name: result for name, result in results.items() if has_delays(result)}
    if lacking := [name for name in results if name not in with_delays]:
        warnings.warn(
            f"There is no delay CDF of {', '.join(lacking)}: no task finished, or the result was "
            "stored by a version before 0.3. For an old result, evaluate the agent again.",
            stacklevel=2,
        )
    height_in = _AROUND_BARS_IN + _BAR_IN * max(len(results), 3)
    drawings = {"costs": partial(column_figure, lambda a: draw_costs(a, results), height_in)}
    if with_delays:
        drawings["delay"] = partial(column_figure, lambda a: draw_delays(a, with_delays, tail))
    return {
        Path(f"{stem}-{kind}.{suffix}"): content
        for kind, draw in drawings.items()
        for suffix, content in rendered(draw).items()
    }


def learning_files(
    curves: Sequence[str],
    stem: str,
    band: str = "range",
    against: str | None = None,
    scenario: str | None = None,
    seeds: Iterable[int] | str | None = None,
    trust_pickle: bool = False,
    workers: int = 1,
) -> tuple[dict[Path, str | bytes], list[dict[str, Any]]]:
    """The learning curves as PNG, PDF and CSV, and their rows."""
    if band not in BANDS:
        raise unknown_name("band", band, BANDS)
    learners = [read_learner(text) for text in curves]
    if len({learner.name for learner in learners}) < len(learners):
        raise InputError("Two curves have one name. Name them as in 'runs/a[name=first]'.")
    must_play = against or any(learner.unscored for learner in learners)
    if not must_play and (scenario or seeds):
        raise InputError("These curves have their scores, so --scenario and --seeds do not apply.")
    network, chosen = _setting(learners, scenario, seeds) if must_play else (Scenario(), [])
    requests = []
    if against:
        requests = [
            Request(Competitor.parse(against).prepare(network, trust_pickle), network, chosen)
        ]
        learners[0].settings.add((network.digest, tuple(sorted(chosen))))
    checkpoints = Checkpoints(True)
    score_checkpoints(learners, network, chosen, checkpoints, trust_pickle, workers)
    reference = next(iter(play_all(requests, checkpoints, workers)), None)
    if isinstance(reference, Exception):
        raise InputError(f"{against} cannot be scored. {reference}")

    rows = [row for learner in learners for row in curve_rows(learner)]
    pictures = rendered(partial(column_figure, lambda a: draw_curves(a, rows, band, reference)))
    contents: dict[str, str | bytes] = {**pictures, "csv": csv_text(rows)}
    checkpoints.discard()
    return {Path(f"{stem}-learning.{end}"): each for end, each in contents.items()}, rows


def check_files(stem: str, has_results: bool, has_curves: bool, overwrite: bool) -> None:
    """Refuse, before any long work, a file that could not or must not be written."""
    kinds = ["costs", "delay"] * has_results + ["learning"] * has_curves
    names = [f"{kind}.{suffix}" for kind in kinds for suffix in ("png", "pdf")]
    for name in names + ["learning.csv"] * has_curves:
        check_output(f"{stem}-{name}", overwrite)


def _setting(
    learners: Sequence[Learner], scenario: str | None, seeds: Iterable[int] | str | None
) -> tuple[Scenario, list[int]]:
    """What checkpoints are scored on. By default it is what the other curves were scored on."""
    runs = [learner.run_folder for learner in learners if learner.run_folder]
    network = scored_on(runs[0])[0] if runs and not scenario else load_scenario(scenario or "paper")
    known = sorted(own for learner in learners for _, own in learner.settings)
    usual = tuning_seeds(network)[:CHECKPOINT_EPISODES]
    return network, choose_seeds(known[0] if seeds is None and known else seeds, usual)


def _named(
    results: Sequence[Result], paths: Sequence[Path], names: Sequence[str]
) -> dict[str, Result]:
    """The results by their labels. An agent's name that is shared gains its file."""
    if names and not len(set(names)) == len(names) == len(results):
        raise InputError(f"Give one --name for each of the {len(results)} results, all different.")
    uses = Counter(result.agent for result in results)
    usual = [
        result.agent if uses[result.agent] == 1 else f"{result.agent} ({path})"
        for result, path in zip(results, paths, strict=True)
    ]
    return dict(zip(names or usual, results, strict=True))
