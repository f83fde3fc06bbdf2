"""A lower bound on the score, which holds even for a controller that knows the future."""

from omora_agents.bound.scores import Bound, lower_bound

__all__ = ["Bound", "lower_bound"]
