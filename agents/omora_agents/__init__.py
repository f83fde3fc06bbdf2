"""Who plays: OMORA, its exact variants, baselines and learned policies."""

from omora_agents.registry import AGENTS, as_agent, default_agents, has_knob, make

__all__ = ["AGENTS", "as_agent", "default_agents", "has_knob", "make"]
