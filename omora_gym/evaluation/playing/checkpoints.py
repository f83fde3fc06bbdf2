"""Finished episodes, kept on disk until their evaluation completes."""

import shutil
import time
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

from omora_gym.evaluation.adapting.player import Player
from omora_gym.evaluation.adapting.policies import played_object
from omora_gym.evaluation.playing.episodes import Episode
from omora_gym.evaluation.playing.fingerprint import agent_digest, code_digest, state_digest
from omora_gym.scenario import Scenario
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError
from omora_gym.support.files import cache_folder

FORMAT_VERSION = 2  # version 1 lacks the episodes' `figures`
KEPT_FOR_S = 30 * 24 * 3600


class Checkpoints:
    """The episodes of one command. Trouble with the disk costs only the chance to resume."""

    def __init__(self, enabled: bool = True) -> None:
        self._root = cache_folder("episodes") if enabled else None
        self._folders: list[Path] = []
        with suppress(OSError):
            for folder in self._root.iterdir() if self._root else ():
                if time.time() - folder.stat().st_mtime > KEPT_FOR_S:
                    shutil.rmtree(folder)

    def folder(self, player: Player, scenario: Scenario) -> Path | None:
        """The place for exactly this code, agent and scenario. None if nothing is to be kept."""
        if self._root is None:
            return None
        try:
            setup = player.setup
            agent = [agent_digest(played_object(player.agent)), agent_digest(setup.wrapper)]
            agent += [state_digest(setup.describe(scenario))]
            agent += [kind.fingerprint() for kind in setup.kinds.values()]
        except Exception:  # its state cannot be read, so a change to it would go unseen
            return None
        key = state_digest([self._code, agent, player.settings, scenario.digest])
        self._folders.append(self._root / key)
        return self._folders[-1]

    def discard(self) -> None:
        """Drop the episodes, so that the next run plays them anew."""
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)

    @cached_property
    def _code(self) -> str:
        return code_digest()


def load_episodes(folder: Path | None, seeds: list[int]) -> list[Episode] | None:
    """The episodes of these seeds, if they were played together and kept."""
    if folder:
        with suppress(InputError, OSError, KeyError, TypeError):
            table = read_document(_path(folder, seeds), "checkpoint", FORMAT_VERSION)
            episodes = [Episode(**figures) for figures in table["episodes"]]
            if [episode.seed for episode in episodes] == seeds:
                return episodes
    return None


def keep_episodes(folder: Path | None, episodes: list[Episode]) -> None:
    """Keep episodes that were played together."""
    if folder:
        path = _path(folder, [episode.seed for episode in episodes])
        with suppress(InputError, OSError):
            write_document(path, {"episodes": list(map(asdict, episodes))}, FORMAT_VERSION, True)


def _path(folder: Path, seeds: list[int]) -> Path:
    return folder / f"{seeds[0]}-{len(seeds)}.json"
