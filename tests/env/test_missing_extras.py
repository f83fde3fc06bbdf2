"""The core install, imitated in a process that cannot import the extras' libraries."""

import subprocess
import sys

PROGRAM = """
import inspect, sys

class Absent:
    def find_spec(name, *_):
        if name in ("pettingzoo", "stable_baselines3", "torch", "distributed"):
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Absent)
import omora_agents, omora_gym
from omora_agents import *
from omora_gym import *

print({"evaluate", "lower_bound"} <= {
    name for package in (omora_gym, omora_agents) for name, _ in inspect.getmembers(package)
})
for line in sys.argv[1:]:
    try:
        exec(line)
    except ImportError as error:
        print(error)
"""
NEEDS = {
    "from omora_gym import parallel_env": ("pettingzoo", "multiagent"),
    "omora_gym.OmoraParallelEnv": ("pettingzoo", "multiagent"),
    "omora_gym.OmoraVecEnv": ("stable_baselines3", "train"),
    "from omora_agents import GuidedVecEnv": ("stable_baselines3", "train"),
}


def test_the_packages_can_be_explored_and_each_name_that_needs_an_extra_says_which():
    command = [sys.executable, "-c", PROGRAM, *NEEDS]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    listed, *messages = output.splitlines()
    assert listed == "True"
    for message, (library, extra) in zip(messages, NEEDS.values(), strict=True):
        assert message.startswith(f"This needs {library},")
        assert message.endswith(f'pip install ".[{extra}]"')
