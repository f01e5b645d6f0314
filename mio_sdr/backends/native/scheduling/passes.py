"""One pass over the tree: its open nodes, its threshold and its proof."""

import math
from dataclasses import dataclass, field

import numpy as np

from mio_sdr.backends.native.messages import Key, Piece, Task
from mio_sdr.backends.tracker import Tracker
from mio_sdr.certificate.format import OPTIMAL_GAP, Certificate
from mio_sdr.core.fingerprint import fingerprint
from mio_sdr.core.rules import Rules

_MOST_FIRST_TASKS = 256


@dataclass(eq=False)
class Pass:
    """Once nothing is open or running, no support exceeds the threshold."""

    open: list[Task]  #: the next one last
    threshold: float = -math.inf  #: never falls, so what is closed stays closed
    running: int = 0
    proof: dict[Key, Piece] = field(default_factory=dict)

    @classmethod
    def whole(cls, rules: Rules, threshold: float = -math.inf) -> "Pass":
        return cls(_first_tasks(rules)[::-1], threshold)

    @property
    def finished(self) -> bool:
        return not self.open and not self.running

    def certificate(self, tracker: Tracker) -> Certificate:
        problem, pieces = tracker.problem, [Piece.of([])]
        waiting = [root(problem.rules).key] if self.proof else []
        while waiting:
            pieces.append(self.proof[waiting.pop()])
            waiting += reversed(pieces[-1].rest)
        bound = max(self.threshold, tracker.objective)
        return Certificate(
            fingerprint(problem),
            problem.k,
            problem.include,
            problem.exclude,
            tracker.support,
            tracker.objective,
            bound,
            optimal=bound - tracker.objective <= OPTIMAL_GAP * abs(tracker.objective) < math.inf,
            steps=np.concatenate([piece.steps for piece in pieces], dtype=np.int32),
            numbers=np.concatenate([piece.numbers for piece in pieces]),
            weights=np.concatenate([piece.weights for piece in pieces]),
        )


def root(rules: Rules) -> Task:
    return Task(tuple(rules.forced.tolist()), rules.free)


def _first_tasks(rules: Rules) -> list[Task]:
    """The root, split over the few units that can meet each constraint of the kind "at least".

    The bounds ignore such a constraint, so they are far stronger once its slot is filled.
    """
    tasks = [root(rules)]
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
                    child, task = task.branch([unit])
                    tasks.append(child)
    return tasks
