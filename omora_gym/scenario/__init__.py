"""What a network is: its fields, its files, the named ones, and their prices."""

from omora_gym.scenario.fields import Scenario

__all__ = ["Scenario"]
