"""The step that serves work and moves the queues."""

from typing import ClassVar

from omora_gym.slot.interface import Part


class Work(Part):
    """What arrives, and how it is served."""


class Fluid(Work):
    """The paper's: bits that can be split freely between the CPU and the radio."""

    kind: ClassVar[str] = "fluid"
