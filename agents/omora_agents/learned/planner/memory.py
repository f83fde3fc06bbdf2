"""All that the planner remembers: the distances seen so far, and the chart that they imply."""

import numpy as np

from omora_agents.learned.planner.coverage import chart
from omora_agents.learned.planner.forecast import Outlook, squared_distance_m2
from omora_agents.learned.planner.survey import survey
from omora_gym.spaces import layout

_SURVEY_SLOTS = 4 ** np.arange(6)
_ENOUGH_POINTS = 1_000  # the survey that has this many is the last


class Memory:
    """The charts of a batch of envs. Each is surveyed anew whenever its data has grown fourfold."""

    def __init__(self, envs: int, devices: int, servers: int) -> None:
        self.charts = np.full((envs, servers, 3), np.nan)
        self._slots = np.zeros(envs, np.int64)
        last = np.searchsorted(_SURVEY_SLOTS * devices, _ENOUGH_POINTS)
        self._seen = np.empty((envs, _SURVEY_SLOTS[last], devices, servers), np.float32)

    def add(self, rows: np.ndarray, view: Outlook) -> None:
        """Take in observation rows (N, U, width)."""
        servers = self.charts.shape[1]
        # A vector env restarts without telling the agent. A first slot has no queue and no trend.
        empty = np.flatnonzero(~rows[:, :, layout.QUEUE].any(axis=1))
        trends = rows[empty, :, layout.columns(layout.TREND, servers)]
        self._slots[empty[~trends.any(axis=(1, 2))]] = 0

        learning = np.flatnonzero(self._slots < self._seen.shape[1])
        if len(learning) == 0:
            return
        mean_gains = rows[learning, :, layout.columns(layout.MEAN_GAIN, servers)]
        self._seen[learning, self._slots[learning]] = mean_gains
        self._slots[learning] += 1
        for env in learning[np.isin(self._slots[learning], _SURVEY_SLOTS)]:
            seen = self._seen[env, : self._slots[env]].reshape(-1, servers)
            squared_m2 = squared_distance_m2(view, seen.astype(np.float64))
            # Within the reference distance the gain no longer tells the distance.
            exact = squared_m2.min(axis=1) > 1.001 * view.reference_m**2
            servers_m = survey(squared_m2[exact], view.area_m)
            self.charts[env] = chart(servers_m, view.area_m, view.radius_m)
