"""Whole commands of the last commit beside those of release 0.2.0, in one run.

Run: python benchmarks/commands.py [leaderboard] [sweep] [make-run]. The default is `leaderboard`,
where the two sides take turns and each ratio is the median over pairs of turns. Each measure takes
several minutes, and `make-run` installs from your package index. Times are by the clock, so use a
quiet machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from release import RELEASE, ROOT, show

SWEEP = "sweep --scenario congested --agents omora-aware --overwrite --vary"


def seconds(command: list[str], folder: Path, **variables: str) -> float:
    """The time of a command. The first one in a folder finds an empty cache."""
    variables = os.environ | {"OMORA_CACHE_DIR": str(folder / "cache")} | variables
    started_s = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started_s


def omora(tree: Path, arguments: str) -> float:
    path = os.pathsep.join(map(str, (tree, tree / "agents", tree / "train")))
    return seconds([sys.executable, "-m", "omora_train", *arguments.split()], tree, PYTHONPATH=path)


def leaderboard(tree: Path) -> dict[str, float]:
    return {
        f"leaderboard, {cache} cache": omora(tree, "leaderboard") for cache in ("empty", "warm")
    }


def sweep(tree: Path) -> dict[str, float]:
    omora(tree, f"{SWEEP} load_factor=1 --seeds 0:2 --workers 1")  # compiles, and tunes nothing
    loads = "load_factor=0.5:1.5:0.25 --seeds 0:8"
    return {"sweep of five loads, with tuning": omora(tree, f"{SWEEP} {loads}")}


def make_run(tree: Path) -> dict[str, float]:
    return {"make run on a fresh clone": seconds(["make", "run"], tree, PYTHONPATH="")}


MEASURES = {"leaderboard": leaderboard, "sweep": sweep, "make-run": make_run}
TURNS = {"leaderboard": 3, "sweep": 1, "make-run": 1}


def measured(name: str, commit: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        return MEASURES[name](Path(folder))


def main(names: list[str]) -> None:
    if unknown := set(names) - MEASURES.keys():
        sys.exit(f"Unknown measure {unknown.pop()}. Choose from: {', '.join(MEASURES)}.")
    print(f"{'seconds':<42}{'HEAD':>12}{RELEASE:>12}{'ratio':>8}")
    for name in names or ["leaderboard"]:
        turns = [(measured(name, "HEAD"), measured(name, RELEASE)) for _ in range(TURNS[name])]
        for label in turns[0][0]:
            show(label, [(ours[label], theirs[label]) for ours, theirs in turns])


if __name__ == "__main__":
    main(sys.argv[1:])
