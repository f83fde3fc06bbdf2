"""Lower bounds on the score: for any controller, and for those that cannot see the future."""

from omora_agents.bound.causal import causal_bound
from omora_agents.bound.scores import Bound, lower_bound

__all__ = ["Bound", "causal_bound", "lower_bound"]
