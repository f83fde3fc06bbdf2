"""Which seeds are for testing, tuning and training, and how ranges of them are written."""

import re
import secrets
from collections.abc import Iterable
from itertools import islice
from numbers import Integral

import numpy as np

from omora_gym.support.errors import InputError

TUNING_START = 1_000
TRAINING_START = 10_000
MAX_EPISODES = 100_000
FRESH = "fresh"
# Fresh seeds are test seeds. There are too many for an agent to search, training is unlikely to
# draw one by chance, and each is small enough for any reader of JSON to keep exact.
FRESH_SEEDS = range(9 * 10**15, 9 * 10**15 + 10**12)


def check_seed(seed: object) -> int:
    """The seed as a Python integer."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"A seed must be a whole number, 0 or more, not {seed!r}.")
    return int(seed)


def check_seeds(seeds: Iterable[int] | str) -> list[int]:
    """The seeds as a list: at least one, none repeated."""
    if isinstance(seeds, str):
        seeds = parse_seeds(seeds)
    if not isinstance(seeds, Iterable):
        raise InputError(f"Seeds must be a range or a list, such as range(200), not {seeds!r}.")
    checked = [check_seed(seed) for seed in islice(seeds, MAX_EPISODES + 1)]
    if not checked:
        raise InputError("There are no seeds. Give at least one.")
    if len(checked) > MAX_EPISODES:
        raise InputError(f"There are more seeds than the limit of {MAX_EPISODES:,}.")
    if len(set(checked)) < len(checked):
        raise InputError("A seed is repeated, which would count one episode twice.")
    return checked


def choose_seeds(seeds: Iterable[int] | str | None, test_seeds: range) -> list[int]:
    """The seeds that were asked for: by default the test seeds, or as many fresh ones."""
    if isinstance(seeds, str):
        return list(parse_seeds(seeds, len(test_seeds)))
    return check_seeds(test_seeds if seeds is None else seeds)


def parse_seeds(text: str, fresh_count: int = 200) -> range:
    """The seeds that `FIRST:END` stands for, END left out, or for `fresh` a range nobody knows."""
    if text.strip() == FRESH:
        first = secrets.choice(FRESH_SEEDS[:-fresh_count])
        return range(first, first + fresh_count)
    match = re.fullmatch(r"\s*(\d{1,18})\s*:\s*(\d{1,18})\s*", text)
    if not match:
        raise InputError(f"Write seeds as FIRST:END, such as 0:200, or fresh, not {text!r}.")
    first, end = map(int, match.groups())
    if end <= first:
        problem = "empty" if end == first else "reversed"
        raise InputError(f"The seed range {first}:{end} is {problem}. END must be above FIRST.")
    check_seeds(range(first, end))
    return range(first, end)


def kind_of_seed(seed: int) -> str:
    """What the seed is for, which decides the stretch of a trace that its episode replays."""
    if seed < TUNING_START or FRESH_SEEDS.start <= seed < FRESH_SEEDS.stop:
        return "test"
    return "tuning" if seed < TRAINING_START else "training"


def fresh_seed(rng: np.random.Generator) -> int:
    """The seed of an episode that was given none: never a public test or tuning seed."""
    return int(rng.integers(2**32, 2**63))
