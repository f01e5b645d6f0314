"""What the coordinator and the workers say to each other."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mio_sdr.core.matrices import Floats, Indices

#: No two nodes of one tree share both their path and their number of candidates.
Key = tuple[tuple[int, ...], int]


class Task(NamedTuple):
    """An open node: the supports that hold the units ``fixed`` and otherwise only ``free``."""

    fixed: tuple[int, ...]
    free: Indices  #: sorted

    def branch(self, units: Sequence[int]) -> list["Task"]:
        """Split into the node that holds all of ``units``, and those that each lack one."""
        tasks, fixed, free = [], self.fixed, self.free
        for unit in map(int, units):
            free = free[free != unit]
            tasks.append(Task(fixed, free))
            fixed += (unit,)
        return [Task(fixed, free), *reversed(tasks)]

    @property
    def key(self) -> Key:
        return self.fixed, len(self.free)


class Piece(NamedTuple):
    """The start of a task's proof. The proofs of the tasks in ``rest`` complete it, in order."""

    steps: Indices
    numbers: Floats
    weights: NDArray[np.int16]
    rest: list[Key]

    @classmethod
    def of(cls, steps: Sequence[int] | Indices, rest: Sequence[Task] = ()) -> "Piece":
        keys = [task.key for task in rest]
        return cls(np.array(steps, np.intp), np.zeros(0), np.zeros(0, np.int16), keys)


class Order(NamedTuple):
    """The terms on which a worker explores. Its outcome depends on nothing else."""

    threshold: float
    budget: float  #: in units of work
    node_limit: int
    spent: float = 0.0  #: the work of the whole solve so far
    spread: int = 0  #: when open nodes are few, how many children of a node to make tasks of
    skip_dependent: bool = False
    separate: bool = False  #: branch until B is no longer singular on the candidates
    certify: bool = False


@dataclass
class Outcome:
    """What is left of the explored tasks, deepest first."""

    open: list[Task]
    nodes: int = 1
    work: float = 0.0
    setup: float = 0.0  #: the further work of forming the node
    #: Candidates of open[0] that, with its fixed units, could not be shown below the threshold.
    suspect: tuple[int, ...] | None = None
    proof: dict[Key, Piece] = field(default_factory=dict)
    #: The candidates that open[-1] would have branched on next.
    next_units: Sequence[int] = ()
    relaxed: bool = False  #: the perspective bound might close it before most of those

    def peel(self, units: Iterable[int]) -> "Outcome":
        """Branch the last open node on each of ``units`` in turn, with no test."""
        for unit in units:
            task = self.open.pop()
            self.open += (children := task.branch([unit]))
            self.proof[task.key] = Piece.of([unit], children)
        return self
