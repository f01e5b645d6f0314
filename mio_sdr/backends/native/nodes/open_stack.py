"""What the two compiled searches share: a stack of open nodes, and how it is read back."""

import numpy as np

from mio_sdr.backends.native.compiled.safe_sets import SAFE
from mio_sdr.backends.native.messages import Outcome, Task
from mio_sdr.core.matrices import Floats, Indices

#: A thread's stack of matrices. A search that needs more levels hands its deepest node back.
_STACK_BYTES = 2**26
LEAST_LEVELS = 3


class Frames:
    """Level l is the node that includes path[:l] and has the candidates names[l, :sizes[l]]."""

    def __init__(self, task: Task, width: int, wanted: int) -> None:
        m, affordable = len(task.free), max(_STACK_BYTES // (8 * width * width), LEAST_LEVELS)
        self._task, self.levels = task, max(min(wanted, affordable), 1)
        self.names: Indices = np.empty((self.levels + 1, m), np.intp)
        self.sizes: Indices = np.zeros(self.levels + 1, np.intp)
        self.path: Indices = np.zeros(self.levels + 3, np.intp)
        self.names[0], self.sizes[0] = np.arange(m), m

    def outcome(
        self, danger: Floats, setup: float, depth: int, length: int, nodes: int, work: float
    ) -> Outcome:
        """Read back a search's answer. ``danger`` is that of the first level's candidates."""
        fixed, free = self._task
        path = tuple(free[self.path[: max(depth, length)]].tolist())
        tasks = [
            Task(fixed + path[:level], free[np.sort(self.names[level, : self.sizes[level]])])
            for level in range(depth, -1, -1)
        ]
        if length or depth < 0:
            return Outcome(tasks, nodes, work, setup, path[depth:] if length else None)
        danger = danger[: self.sizes[0]]
        order = np.argsort(-danger, kind="stable")[: np.count_nonzero(danger > SAFE)]
        return Outcome(tasks, nodes, work, setup, next_units=free[self.names[0, order]].tolist())
