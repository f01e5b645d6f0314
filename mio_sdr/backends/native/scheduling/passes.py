"""One pass over the tree: its open nodes, its threshold and its proof."""

import math
from dataclasses import dataclass, field

import numpy as np

from mio_sdr.backends.native.messages import Key, Piece, Task
from mio_sdr.backends.native.proof.record import Record
from mio_sdr.core.problem import Problem
from mio_sdr.core.rules import Rules

_MOST_FIRST_TASKS = 256


@dataclass(eq=False)
class Pass:
    """Once nothing is open or running, no support exceeds the threshold."""

    open: list[Task]  #: the next one last
    threshold: float = -math.inf  #: never falls, so what is closed stays closed
    running: int = 0
    proof: Record = field(default_factory=Record)

    @classmethod
    def whole(cls, problem: Problem, threshold: float = -math.inf) -> "Pass":
        tasks, branches = _first_tasks(problem.rules)
        started = cls(tasks[::-1], threshold)
        started.proof.add(problem, branches)
        return started

    @property
    def finished(self) -> bool:
        return not self.open and not self.running


def root(rules: Rules) -> Task:
    return Task(tuple(rules.forced.tolist()), rules.free)


def _first_tasks(rules: Rules) -> tuple[list[Task], dict[Key, Piece]]:
    """The root, split over the few units that can meet each constraint of the kind "at least".

    The bounds ignore such a constraint, so they are far stronger once its slot is filled.
    """
    tasks, branches = [root(rules)], {}
    for row, limit in zip(rules.rows, rules.limits, strict=True):
        helpers = np.count_nonzero(row[rules.free] < 0)
        if 2 * helpers > len(rules.free) or helpers * len(tasks) > _MOST_FIRST_TASKS:
            continue
        unsplit, tasks = tasks, []
        for task in unsplit:
            if row[list(task.fixed)].sum() <= limit:
                tasks.append(task)
            elif len(task.fixed) < rules.k:
                for unit in task.free[row[task.free] < 0]:
                    branches[task.key] = Piece.of([unit], children := task.branch([unit]))
                    child, task = children
                    tasks.append(child)
    return tasks, branches
