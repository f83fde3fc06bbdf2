"""What N envs meet in the slots around the present one."""

import numpy as np


class Timeline:
    """Named values, drawn ahead in blocks. Each env may start a block at a step of its own.

    They lie in rings shaped (block + 1, N, ...), so that one row holds a slot of every env, and
    the slot before the present one is still there.
    """

    def __init__(self, num_envs: int, block_slots: int) -> None:
        self._num_envs, self._rows = num_envs, block_slots + 1
        self.rings: dict[str, np.ndarray] = {}

    def write(self, env: int, step: int, block: dict[str, np.ndarray]) -> None:
        """Enter one env's values for the slots from `step` on."""
        first = step % self._rows
        for name, values in block.items():
            if name not in self.rings:
                shape = self._rows, self._num_envs, *values.shape[1:]
                self.rings[name] = np.zeros(shape, values.dtype)
            elif values.dtype != self.rings[name].dtype:
                self.rings[name] = self.rings[name].astype(
                    np.result_type(self.rings[name], values), copy=False
                )
            before_end = min(len(values), self._rows - first)
            self.rings[name][first : first + before_end, env] = values[:before_end]
            self.rings[name][: len(values) - before_end, env] = values[before_end:]

    def at(self, step: int, name: str) -> np.ndarray:
        """Every env's value in one slot. It is a view, which a later block overwrites."""
        return self.rings[name][step % self._rows]
