"""What each speed trick gains: this checkout beside a copy in which plain code replaces it.

Run: python benchmarks/tricks.py
"""

import shutil
import tempfile
from pathlib import Path

from release import ROOT, Side, compare

MATH = "compiler/fast_math.py"
# The file, the line that turns the trick off, and where the gain is expected.
TRICKS = {
    "the fused call": ("slot/fused.py", "fits = lambda *_: False", "one env"),
    "unrolling": (MATH, "unrolled = lambda values: values", "256 envs + omora"),
    "the fused world": ("world/fused.py", "quickest_world = lambda _: World", "256 envs"),
    "log and exp": (MATH, "log, exp = np.log, np.exp", "256 envs + omora"),
}

print(f"{'steps a second':<42}{'with':>12}{'without':>12}{'ratio':>8}")
with Side(ROOT) as ours:
    for trick, (file, plain, measure) in TRICKS.items():
        with tempfile.TemporaryDirectory() as folder:
            for package in ("omora_gym", "agents"):
                shutil.copytree(ROOT / package, Path(folder, package))
            with Path(folder, "omora_gym", file).open("a") as source:
                print(plain, file=source)
            with Side(Path(folder)) as theirs:
                compare(f"{trick}, {measure}", measure, ours, theirs)
