"""An agent's episode as a GIF."""

from itertools import chain
from pathlib import Path
from typing import Any

from PIL import Image

from omora_gym.evaluation.adapting.setups import PLAIN, Setup
from omora_gym.evaluation.playing.rollout import Rollout
from omora_gym.scenario import Scenario
from omora_gym.slot.state import Slot
from omora_gym.support.errors import InputError
from omora_gym.support.files import PathLike, atomic_output, check_output
from omora_gym.support.progress import progress
from omora_gym.support.seeds import check_seed
from omora_gym.viewer.history import History, Snapshot
from omora_gym.viewer.painter import Painter, palette

MAX_FRAMES = 1000  # all are in memory until the file is written, at about 1 MB each
MAX_FPS = 50  # browsers slow a faster GIF down


def check_gif(path: PathLike, slots: int, every: int, fps: float, overwrite: bool) -> Path:
    """Refuse what `write_gif` would refuse, before an agent is built or tuned."""
    for name, count in (("--slots", slots), ("--every", every)):
        if count < 1:
            raise InputError(f"{name} must be 1 or more, not {count}.")
    if slots > MAX_FRAMES * every:
        raise InputError(
            f"{-(-slots // every):,} frames is past the limit of {MAX_FRAMES:,}. "
            f"Lower --slots, or use --every {-(-slots // MAX_FRAMES)}."
        )
    if not 0.1 <= fps <= MAX_FPS:
        raise InputError(f"--fps must be from 0.1 to {MAX_FPS}, not {fps:g}.")
    path = check_output(path, overwrite)
    if path.suffix.lower() != ".gif":
        raise InputError(f"{path} must end in .gif. For a video, use Gymnasium's RecordVideo.")
    return path


def write_gif(
    agent: Any,
    scenario: Scenario,
    path: PathLike,
    *,
    title: str,
    seed: int,
    slots: int,
    every: int = 1,
    fps: float = 10,
    overwrite: bool = False,
    setup: Setup = PLAIN,
) -> Snapshot:
    """Save every `every`-th of an episode's first slots, and the last. Returns the last moment."""
    path = check_gif(path, slots, every, fps, overwrite)
    if slots > scenario.episode_slots:
        raise InputError(f"An episode has {scenario.episode_slots:,} slots. Lower --slots.")
    painter = Painter(scenario, title, slots)
    # One palette for all frames, so that each stores only the pixels that changed.
    colours = Image.new("P", (1, 1))
    colours.putpalette(list(chain.from_iterable(palette())))
    rollout = Rollout(agent, scenario, [check_seed(seed)], setup)
    history: History
    snapshot: Snapshot
    frames = []

    def draw(number: int, played: Slot) -> None:
        nonlocal history, snapshot
        if number == 0:
            history = History(rollout.simulator)
            history.restart(0)
        history.record(played)
        if (number + 1) % every == 0 or number + 1 == slots:
            snapshot = history.snapshot(0)
            picture = Image.fromarray(painter.paint(snapshot))
            frames.append(picture.quantize(palette=colours, dither=Image.Dither.NONE))
        advance()

    with progress("Drawing", slots) as advance:
        rollout.play(draw, slots)
    frame_ms = 10 * round(100 / fps)  # a GIF counts in hundredths of a second
    with atomic_output(path, overwrite) as partial:
        frames[0].save(partial, save_all=True, append_images=frames[1:], duration=frame_ms, loop=0)
    return snapshot
