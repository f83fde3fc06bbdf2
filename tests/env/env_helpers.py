"""Small tools that the env's tests share."""

import os
import subprocess
import sys

import numpy as np

from omora_gym.spaces.interface import bounds


def random_actions(space, count, seed=0):
    rng, shape = np.random.default_rng(seed), (count, *space.shape)
    if space.dtype.kind == "i":  # destinations, whose number is the same for every device
        return rng.integers(bounds(space)[1].max() + 1, size=shape)
    return rng.uniform(-1, 1, shape).astype(np.float32)


def assert_same(ours, theirs, where="result"):
    """Equal to the bit, in structure, dtype and value."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys(), where
        for key in theirs:
            assert_same(ours[key], theirs[key], f"{where}[{key!r}]")
    elif isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.object_:
        assert len(ours) == len(theirs), where
        for i in range(len(theirs)):
            assert_same(ours[i], theirs[i], f"{where}[{i}]")
    else:
        assert type(ours) is type(theirs), where
        assert np.asarray(ours).dtype == np.asarray(theirs).dtype, where
        assert np.array_equal(ours, theirs), f"{where}: {ours} != {theirs}"


def run_python(folder, source, **variables):
    """What a script prints in a new interpreter."""
    script = folder / "script.py"
    script.write_text(source)
    done = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
