"""What the kinds of action cost in speed, and what `omora-plus` loses through them.

Run: python benchmarks/kinds.py [speed | scores [SCENARIO ...]]
"""

import sys
import time

import gymnasium as gym
import numpy as np
from turns import rates, stepping

import omora_agents
import omora_gym

LEVELS = omora_gym.DiscreteAction()


def speed() -> None:
    print("Steps a CPU second, over the continuous kind's. A discrete kind must reach 0.5.")
    for name, batch, steps in [("OMORA-v0", 0, 5000), ("OMORA-v0", 256, 256)]:
        views = {kind: {"action": kind} for kind in ("continuous", "discrete", "hybrid", "offload")}
        envs = {
            kind: gym.make_vec(name, batch, **view) if batch else gym.make(name, **view)
            for kind, view in (views | {"dict": {"observation": "dict"}}).items()
        }
        turns = {kind: stepping(env, steps) for kind, env in envs.items()}
        found = rates(turns, clock=time.process_time)
        ratios = (f"{kind} {rate / found['continuous']:.2f}" for kind, rate in found.items())
        print(f"{batch or 1:>4} envs:", ", ".join(ratios), flush=True)


class Through:
    """`omora-plus`, its action put into another kind."""

    batched = True

    def __init__(self, scenario: omora_gym.Scenario, kind: str, silent: bool = False) -> None:
        self.agent, self.kind, self.silent = omora_agents.make("omora-plus", scenario), kind, silent

    def act(self, observation: np.ndarray) -> np.ndarray:
        action = self.agent.act(observation)
        rounded = LEVELS.nearest(action, self.agent.scenario)
        if self.kind == "discrete":
            return rounded
        choice = rounded[..., ::3] + 1
        sending = action.reshape(*choice.shape, -1)[..., 1] > -1
        return choice * sending if self.silent else choice


def scores(names: list[str]) -> None:
    print("Change in the score of omora-plus. Rounded must be within 10%, and offload within 1%.")
    for name in names or omora_gym.SCENARIOS:
        scenario = omora_gym.load_scenario(name)
        own = omora_gym.evaluate(omora_agents.make("omora-plus", scenario), scenario).score
        changes = []
        for label, agent in {
            "rounded": Through(scenario, "discrete"),
            "offload": Through(scenario, "offload"),
            "offload, 0 where silent": Through(scenario, "offload", silent=True),
        }.items():
            score = omora_gym.evaluate(agent, scenario, action=agent.kind).score
            changes.append(f"{label} {score / own - 1:+.2%}")
        print(f"{name:<10}", ", ".join(changes), flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] != ["scores"]:
        speed()
    if sys.argv[1:2] != ["speed"]:
        scores(sys.argv[2:])
