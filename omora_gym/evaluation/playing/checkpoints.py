"""Finished episodes, kept on disk until their evaluation completes."""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from itertools import count
from pathlib import Path

from omora_gym.evaluation.adapting.player import Player
from omora_gym.evaluation.adapting.policies import played_object
from omora_gym.evaluation.playing.fingerprint import agent_digest, code_digest, state_digest
from omora_gym.evaluation.results.figures import Episode
from omora_gym.scenario import Scenario
from omora_gym.support.documents import read_document, write_document
from omora_gym.support.errors import InputError
from omora_gym.support.files import cache_folder

FORMAT_VERSION = 3  # the episodes of earlier versions lack some figures, which have defaults
KEPT_FOR_S = 30 * 24 * 3600


class KeptEpisodes:
    """The episodes of one agent on one scenario. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self._asked_for: set[Path] = set()
        self._written: set[Path] = set()

    def load(self, seeds: list[int]) -> list[Episode] | None:
        """The episodes of these seeds, if they were played together and kept."""
        if self.folder is None:
            return None
        self._asked_for.add(path := _path(self.folder, seeds))
        episodes = _read(path)
        return episodes if [episode.seed for episode in episodes] == seeds else None

    def keep(self, episodes: list[Episode]) -> None:
        """Keep episodes that were played together."""
        if self.folder:
            self._written.add(path := _path(self.folder, [episode.seed for episode in episodes]))
            table = {"episodes": list(map(asdict, episodes))}
            with suppress(InputError, OSError):
                write_document(path, table, FORMAT_VERSION, overwrite=True)

    def sample(self) -> list[Episode]:
        """Some episodes that were played together, or none if none are kept."""
        paths = sorted(self.folder.glob("[0-9]*.json")) if self.folder else []
        return next(filter(None, map(_read, paths)), [])

    def discard(self) -> None:
        """Delete this run's episodes. Those of an unfinished run on other seeds stay."""
        if self.folder is None:
            return
        if set(self.folder.glob("[0-9]*.json")) <= self._asked_for | self._written:
            shutil.rmtree(self.folder, ignore_errors=True)
        for path in self._written:
            with suppress(OSError):
                path.unlink()


class Checkpoints:
    """The kept episodes of one command. Trouble with the disk costs only the chance to resume."""

    def __init__(self, enabled: bool = True) -> None:
        self._root = cache_folder("episodes") if enabled else None
        self._opened: list[KeptEpisodes] = []
        with suppress(OSError):
            for folder in self._root.iterdir() if self._root else ():
                if time.time() - folder.stat().st_mtime > KEPT_FOR_S:
                    shutil.rmtree(folder)

    def open(
        self, player: Player, scenario: Scenario, still_true: Callable[[list[Episode]], bool]
    ) -> KeptEpisodes:
        """The episodes kept for this code, agent and scenario.

        `still_true` says whether some kept episodes would come out the same now. If not, that
        folder is left as it is, and the run gets another.
        """
        if not (self._root and (key := self.key(player, scenario))):
            return KeptEpisodes()
        folders = [KeptEpisodes(folder) for folder in sorted(self._root.glob(f"{key}-*"))]
        kept = next((each for each in folders if (old := each.sample()) and still_true(old)), None)
        if kept is None:
            names = (self._root / f"{key}-{number}" for number in count())
            kept = KeptEpisodes(next(folder for folder in names if not folder.exists()))
        self._opened.append(kept)
        return kept

    def key(self, player: Player, scenario: Scenario) -> str | None:
        """A hash of the code, the agent and the scenario. None if the agent cannot be hashed."""
        try:
            setup = player.setup
            agent = [agent_digest(played_object(player.agent)), agent_digest(setup.wrapper)]
            agent += [state_digest(setup.describe(scenario))]
            agent += [kind.fingerprint() for kind in setup.kinds.values()]
        except Exception:  # its state cannot be read, so a change to it would not be seen
            return None
        return state_digest([self._code, agent, player.settings, scenario.digest, scenario.base])

    def discard(self) -> None:
        """Delete the episodes, so that the next run plays them anew."""
        for kept in self._opened:
            kept.discard()

    @cached_property
    def _code(self) -> str:
        return code_digest()


def _read(path: Path) -> list[Episode]:
    """A file's episodes. A missing or damaged file has none."""
    with suppress(InputError, OSError, KeyError, TypeError):
        table = read_document(path, "checkpoint", FORMAT_VERSION)
        return [Episode(**figures) for figures in table["episodes"]]
    return []


def _path(folder: Path, seeds: list[int]) -> Path:
    return folder / f"{seeds[0]}-{len(seeds)}.json"
