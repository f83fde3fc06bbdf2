"""Warnings about imported episodes in which devices are mostly idle, still or out of range."""

from dataclasses import dataclass

import numpy as np

from omora_gym.scenario import Scenario
from omora_gym.scenario.catalogue import SCENARIOS, scenario_name
from omora_gym.world.coverage import GOOD_SHARE, LOW_SHARE, Coverage, measure_coverage, reach_m
from omora_gym.world.replay.arrivals import MeasuredTasks, ReplayedArrivals
from omora_gym.world.replay.load import Load
from omora_gym.world.replay.mobility import TraceMobility
from omora_gym.world.replay.timeline import Stretch

_MOST_IDLE_DEVICES = 0.5
_MOST_IDLE_SLOTS = 0.9  # of a fluid, whose other slots then get over ten times the mean
_LEAST_MOVING = 0.55  # so that a position that is held for two slots counts as mostly still
_LEAST_OF_RATE = 0.9
_SAMPLED_STARTS = 10_000
_COMPRESSIONS = [step * 10**power for power in range(9) for step in (2, 5, 10)]


def episode_warnings(scenario: Scenario) -> list[str]:
    """What an import of this scenario warns of. A named scenario has no warnings."""
    if scenario_name(scenario):
        return []
    moved = any(part.overrides_method("move_servers") for part in scenario.parts)
    if scenario.server_positions_m is None or moved:
        return load_warnings(scenario)
    return load_warnings(scenario) + map_warnings(scenario, measure_coverage(scenario))


def map_warnings(scenario: Scenario, coverage: Coverage, scale: float | None = None) -> list[str]:
    """For devices that are mostly out of range, or still. `scale` is the import's, if known."""
    warnings = []
    if coverage.usable_share < LOW_SHARE:
        warnings.append(
            f"Only {coverage.usable_share:.1%} of device-slots have a usable server, as the radio "
            f"reaches {coverage.reach_m:.0f} m. {_coverage_advice(scenario, coverage, scale)}"
        )
    if isinstance(scenario.mobility, TraceMobility) and coverage.moving_share < _LEAST_MOVING:
        warnings.append(
            f"The devices stand still in {1 - coverage.moving_share:.0%} of device-slots. If the "
            "trace holds each position until the next is measured, so that devices stand and then "
            "leap, import it with --interpolate-held. If they are parked or have left, choose "
            "another span with --start and --duration, or fewer --devices."
        )
    return warnings


def _coverage_advice(scenario: Scenario, coverage: Coverage, scale: float | None) -> str:
    window = "a --window where the sites are dense"
    advice = f"Import {window}"
    if scenario.path_loss.kind == "power_law":
        bases = {name: reach_m(SCENARIOS[name]) for name in ("city", "cellular")}
        reaches = ", and ".join(f"--base {name} reaches {m:.0f} m" for name, m in bases.items())
        advice = f"To keep the true size, import with a real radio: {reaches}. Or import {window}"
    if not (factor := coverage.good_scale):
        return f"{advice}."
    option = f"--scale {scale * factor:.2g}" if scale else f"multiplying --scale by {factor:.2g}"
    width_m, height_m = (side_m * factor for side_m in scenario.area_m)
    return (
        f"{advice}. As a last resort, {option} gives about {GOOD_SHARE:.0%}, but shrinks the map "
        f"to {width_m:,.0f} x {height_m:,.0f} m."
    )


@dataclass(frozen=True)
class Idleness:
    """How unevenly a stretch of a load fills an episode."""

    devices: float  # the share that get no work in a whole episode
    slots: float  # the share of device-slots without work
    peak: float  # the greatest work in a slot, over the mean

    @classmethod
    def of(cls, load: Load, part: Stretch, slot_s: float, episode_slots: int) -> "Idleness":
        if not (mean := load.mean_size(part, slot_s)):
            return cls(1, 1, np.inf)
        starts = part.first + np.random.default_rng(0).integers(part.length, size=_SAMPLED_STARTS)
        to_end = np.minimum(part.last + 1 - starts, episode_slots)
        again = np.minimum(episode_slots - to_end, part.length)  # the stretch is played in a loop
        work = load.within(starts, slot_s, to_end) + load.within(part.first, slot_s, again)
        busy = np.floor((load.time_s / slot_s).round(9))
        busy = np.r_[starts, busy[(busy >= part.first) & (busy <= part.last)]]
        return cls(
            devices=float(np.mean(work == 0)),
            slots=float(np.mean(load.within(starts, slot_s) == 0)),
            peak=float(load.within(busy, slot_s).max() / mean),
        )


def load_warnings(scenario: Scenario, compressed: float | None = None) -> list[str]:
    """For a load that leaves devices mostly idle. `compressed` is the import's factor, if known."""
    if not isinstance(scenario.arrivals, ReplayedArrivals) or not (fault := _load_fault(scenario)):
        return []
    advice = "Import a busier span, with --start and --duration"
    if factor := next((f for f in _COMPRESSIONS if not _load_fault(scenario, f)), None):
        duration_s = scenario.arrivals.load.facts()["duration_s"] / factor
        option = f"--compress-time multiplied by {factor:,}"
        option = f"--compress-time {compressed * factor:.10g}" if compressed else option
        advice += f", or compress its time: {option} plays it in {duration_s:,.0f} s"
    return [f"{fault} {advice}."]


def _load_fault(scenario: Scenario, compression: float = 1) -> str:
    """What would be wrong if the load ran `compression` times as fast, or ''. Test seeds first."""
    model, slot_s = scenario.arrivals, scenario.slot_s * compression
    for kind, part in reversed(model.load.parts(slot_s, model.episode_s * compression).items()):
        idle = Idleness.of(model.load, part, slot_s, scenario.episode_slots)
        as_tasks = isinstance(model, MeasuredTasks)
        if idle.devices > _MOST_IDLE_DEVICES or (idle.slots > _MOST_IDLE_SLOTS and not as_tasks):
            return (
                f"The episodes are mostly idle. On {kind} seeds, {idle.devices:.0%} of devices get "
                f"no work in a whole episode, {idle.slots:.1%} of device-slots get none, and the "
                f"load's peak is {idle.peak:,.0f} times its mean."
            )
        if as_tasks:
            offered = model.offered_per_slot(part, slot_s)
            if offered < _LEAST_OF_RATE * model.tasks_per_slot:
                return (
                    f"The load has too few requests. On {kind} seeds, a device gets {offered:.2g} "
                    f"tasks a slot, where the scenario asks for {model.tasks_per_slot:.2g}."
                )
    return ""
