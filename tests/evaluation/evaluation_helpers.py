"""Agents and shortcuts for the tests of evaluation. Worker processes import this module too."""

import multiprocessing
import os
import random
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import omora_gym
from omora_gym.evaluation.playing.episodes import Episode
from omora_gym.slot.simulator import Simulator
from omora_train.cli import main

SHORT = omora_gym.Scenario(episode_slots=12)


class Steady:
    """Runs every CPU at one share of its top speed, and never transmits."""

    def __init__(self, scenario, share=0.5):
        self.action = np.zeros((scenario.num_devices, 2 + scenario.num_servers), np.float32)
        self.action[:, 0], self.action[:, 1] = 2 * share - 1, -1

    def act(self, observation):
        return self.action.ravel()


class Moody(Steady):
    """Carries state from episode to episode, draws from three generators, and prints."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.rng, self.steps = np.random.default_rng(1), 0

    def act(self, observation):
        self.steps += 1
        if self.steps == 1:
            print("moody speaks")
        noise = self.rng.random() + random.random() + np.random.random()  # noqa: NPY002
        return np.full(self.action.size, noise / 3 - 1 / self.steps, np.float32)


class Locked(Moody):
    """Cannot be copied or pickled."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.lock = threading.Lock()


class Fragile(Steady):
    """Fails in slot 5 of seeds 3 and 4, which it knows by their first observations."""

    def __init__(self, scenario, fatal=False):
        super().__init__(scenario)
        self.omens, self.fatal = Simulator(scenario, 2).reset([3, 4]).copy(), fatal

    def reset(self):
        self.slot = -1

    def act(self, observation):
        self.slot += 1
        if self.slot == 0:
            self.doomed = (self.omens == observation).all(axis=1).any()
        if self.doomed and self.slot == 5:
            if self.fatal:
                os._exit(7)
            raise KeyError("no such plan")
        return super().act(observation)


class Gated(Moody):
    """Logs its process at each episode. After `free` episodes a worker waits for `open`."""

    def __init__(self, scenario, folder, free):
        super().__init__(scenario)
        self.folder, self.free = Path(folder), free

    def reset(self):
        with (self.folder / "log").open("a") as log:
            log.write(f"{os.getpid()}\n")
        is_worker = multiprocessing.current_process().name != "MainProcess"
        if is_worker and len(logged(self.folder)) > self.free:
            (self.folder / f"waiting-{os.getpid()}").touch()
            wait_until((self.folder / "open").exists)


TOLL = {"price": 1}


class Toll(omora_gym.Part):
    """Reads a global, which no hash of its source can see."""

    def cost(self, slot, state):
        return np.full(slot.shape, TOLL["price"])


def logged(folder):
    """The process of each episode that a `Gated` agent began."""
    return [int(line) for line in (folder / "log").read_text().split()]


def wait_until(condition, timeout_s=180):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def figures(result):
    """The episodes, but for their clock times."""
    return [replace(episode, decision_s=0) for episode in result.episodes]


def episodes(costs, delays=None):
    """Made-up episodes on seeds 0, 1, ..."""
    pairs = zip(costs, np.ones(len(costs)) if delays is None else delays, strict=True)
    return [
        Episode(seed, cost, cost, 0, 0, 0, 0, delay, delay, 0, 0, 1e-5, 0)
        for seed, (cost, delay) in enumerate(np.array(list(pairs), float).tolist())
    ]


def run_omora(capsys, *arguments):
    """Run the command line in this process. Gives its exit code, output and error output."""
    capsys.readouterr()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as exit_:
        patch.setattr(sys, "argv", ["omora", *map(str, arguments)])
        main()
    return exit_.value.code, *capsys.readouterr()


def child_environment(*folders):
    """For a child process that must find this module."""
    folders = [*folders, Path(__file__).parent, *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
