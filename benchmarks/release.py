"""This checkout beside an earlier commit, in one run.

Run: python benchmarks/release.py [COMMIT [MEASURE...]]. Each side is a process on one thread. They
take turns, and each ratio is the median over pairs of turns, in CPU time, resets included.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "d56357d"
TURNS = 15
# Each is a turn of benchmarks/turns.py, and gives steps a second.
RATES = {
    "one env": "stepping(gym.make('OMORA-v0'), 3000)",
    "256 envs": "stepping(gym.make_vec('OMORA-v0', 256), 1001)",
    "one env + omora": "stepping(gym.make('OMORA-v0'), 3000, 'omora')",
    "256 envs + omora": "stepping(gym.make_vec('OMORA-v0', 256), 1001, 'omora')",
    "evaluate omora": "scoring('omora', 200)",
    "100 x 30 + omora": "stepping(network(100), 200, 'omora')",
    "1000 x 300 + omora": "stepping(network(1000), 20, 'omora')",
}
FIRST_STEP = (
    "import time, gymnasium as gym; env = gym.make('omora_gym:OMORA-v0'); env.reset(seed=0); "
    "env.step(env.action_space.sample()); print(time.process_time())"
)


class Side:
    """A process that runs one source tree."""

    def __init__(self, tree: Path) -> None:
        folders = tree, tree / "agents", ROOT / "benchmarks"
        self.variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
        self.process = subprocess.Popen(
            [sys.executable, __file__, "--serve"],
            env=self.variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __enter__(self) -> "Side":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.communicate()

    def ask(self, turn: str) -> float:
        print(turn, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())

    def first_step_s(self) -> float:
        with tempfile.TemporaryDirectory() as empty:
            variables = self.variables | {"OMORA_CACHE_DIR": empty}
            command = [sys.executable, "-c", FIRST_STEP]
            done = subprocess.run(command, env=variables, cwd=empty, capture_output=True)
            return float(done.stdout)


def serve() -> None:
    import turns

    made = {}
    for line in sys.stdin:
        if line.strip() == "memory":
            print(turns.peak_mib(), flush=True)
            continue
        if line not in made:
            made = {line: eval(line, vars(turns))}
            made[line]()
        started_s = time.process_time()
        print(made[line]() / (time.process_time() - started_s), flush=True)


def show(measure: str, pairs: list[tuple[float, float]]) -> None:
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    print(f"{measure:<42}{ours:>12,.1f}{theirs:>12,.1f}{ratio:>8.2f}", flush=True)


def compare(label: str, measure: str, ours: Side, theirs: Side) -> None:
    show(label, [(ours.ask(RATES[measure]), theirs.ask(RATES[measure])) for _ in range(TURNS)])


def main(commit: str = RELEASE, *wanted: str) -> None:
    with tempfile.TemporaryDirectory() as folder, Side(ROOT) as ours:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with Side(Path(folder)) as theirs:
            print(f"{'':<42}{'now':>12}{commit:>12}{'ratio':>8}")
            for name in wanted or RATES:
                compare(f"steps a second, {name}", name, ours, theirs)
            if not wanted:
                show("peak memory, MiB", [(ours.ask("memory"), theirs.ask("memory"))])
                pairs = [(ours.first_step_s(), theirs.first_step_s()) for _ in range(3)]
                show("first step on an empty cache, seconds", pairs)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:])
