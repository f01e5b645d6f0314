"""A worker's job: explore some tasks at a fixed threshold until the budget is spent."""

import threading
from dataclasses import dataclass

import numpy as np

from mio_sdr.backends.native import large
from mio_sdr.backends.native.pencil import Pencil, rounding
from mio_sdr.backends.native.subtree import restart_piece, search_units, search_variables
from mio_sdr.backends.native.tasks import Order, Outcome, Piece, Task
from mio_sdr.certificate.steps import SCAN
from mio_sdr.errors import InputError
from mio_sdr.matrices import Dense, Floats, Gram, Indices, inverse_root
from mio_sdr.problem import SGEP
from mio_sdr.tolerances import EPS

#: About a millisecond, in the kernels' unit of work.
MILLISECOND = 4e6

# A large dense node takes several p × p matrices. One at a time keeps memory apart from threads.
_ONE_LARGE_NODE = threading.Lock()


@dataclass(frozen=True)
class Space:
    """All that a worker needs to know of the problem. It is sent once."""

    problem: SGEP
    L: Floats | None  #: A = LL', for joint directions

    @classmethod
    def of(cls, problem: SGEP) -> "Space":
        if problem.d == 1 or isinstance(problem._A, Gram):
            return cls(problem, problem._A.factor if problem.d > 1 else None)
        unit = inverse_root(problem._B.diagonal)[:, None]
        values, vectors = np.linalg.eigh(problem.A * unit * unit.T)
        kept = values >= 16 * EPS * values[-1]
        return cls(problem, vectors[:, kept] * np.sqrt(values[kept]) / unit)


def explore(space: Space, tasks: list[Task], order: Order, stop: Indices | None = None) -> Outcome:
    """Work depth first through ``tasks``, stopping early at a suspect."""
    stop = np.zeros(1, np.intp) if stop is None else stop
    total = Outcome(list(tasks), nodes=0)
    while total.open and total.suspect is None and not stop[0]:
        task = total.open.pop(0)
        setup = _setup_work(space.problem, task)
        # A fresh start on fewer candidates strengthens the perspective bound, if it is rare enough.
        slice_ = order._replace(budget=SLICE * setup, node_limit=order.node_limit - total.nodes)
        step = _explore_task(space, task, slice_, stop)
        total.open[:0], total.suspect = step.open, step.suspect
        total.nodes += step.nodes
        total.work += step.work + setup
        total.proof |= step.proof if order.certify else {}
        if total.work >= order.budget or total.nodes >= order.node_limit:
            break
    return total


import os

SLICE = float(os.environ.get("SLICE", 30))


def _setup_work(problem: SGEP, task: Task) -> float:
    m = min(len(task.free), large.MOST_CANDIDATES)
    return MILLISECOND + 40 * m**2 + (0.5 * m**3 if problem.k - len(task.fixed) > 3 else 0)


def _explore_task(space: Space, task: Task, order: Order, stop: Indices) -> Outcome:
    problem, t = space.problem, order.threshold
    try:
        spectrum = problem._decompose(problem._rules.variables(task.fixed))
    except InputError:  # Unbounded, but it is for the coordinator to say whether also feasible.
        return Outcome([task], suspect=())
    if spectrum.total(problem.d) + problem.d * rounding(spectrum, t) >= t:
        return Outcome([task], suspect=())
    pencil = Pencil(problem, task, spectrum, t)
    if not pencil.slots:
        piece = restart_piece(pencil, np.zeros(len(pencil.free)), Piece.of([SCAN]))
        return Outcome([], proof={task.key: piece})
    if not pencil.is_reducible():
        children = task.branch(task.free[:1])
        return Outcome(children, proof={task.key: Piece.of(task.free[:1].tolist(), children)})
    if len(pencil.free) <= large.MOST_CANDIDATES or len(task.free) == 1:
        return _search(space, pencil, order, stop)
    if pencil.slots <= 3 and not problem.groups and problem.d == 1:
        return large.scan(pencil, order, stop)
    if not isinstance(problem._B, Dense) and problem._B.factor.size or pencil.slots == 1:
        return large.divide(pencil)
    with _ONE_LARGE_NODE:
        return Outcome([task]) if stop[0] else _search(space, pencil, order, stop)


def _search(space: Space, pencil: Pencil, order: Order, stop: Indices) -> Outcome:
    if space.problem.groups or space.problem.d > 1:
        return search_units(pencil, space.L, order, stop)
    return search_variables(pencil, order, stop)
