"""A worker's job: explore some tasks at a fixed threshold until the budget is spent."""

import threading
from dataclasses import dataclass

import numpy as np

from mio_sdr.backends.native.messages import Order, Outcome, Piece, Task
from mio_sdr.backends.native.nodes import streamed_search
from mio_sdr.backends.native.nodes.block_search import MOST_RESPONSES, search_units
from mio_sdr.backends.native.nodes.pencil import Pencil, rounding
from mio_sdr.backends.native.nodes.variable_search import search_variables
from mio_sdr.backends.native.work_budget import MILLISECOND, spread
from mio_sdr.certificate.steps import SCAN
from mio_sdr.core.matrices import Dense, Floats, Gram, Indices, inverse_root
from mio_sdr.core.problem import Problem
from mio_sdr.core.tolerances import EPS
from mio_sdr.core.validation import is_semidefinite
from mio_sdr.errors import InputError

# A large dense node takes several p × p matrices. One at a time keeps memory apart from threads.
_ONE_LARGE_NODE = threading.Lock()
_MATRICES_OF_A_LARGE_NODE = 8


@dataclass(frozen=True)
class Space:
    """All that a worker needs to know of the problem. It is sent once."""

    problem: Problem
    L: Floats | None  #: A = LL', for groups and joint directions

    @classmethod
    def of(cls, problem: Problem) -> "Space":
        A = problem.A
        if problem.d > 1:
            return cls(problem, A.factor if isinstance(A, Gram) else _factor(problem))
        if not problem.groups:
            return cls(problem, None)
        # One direction can do without a factor, but one of low rank brings the perspective bound.
        if isinstance(A, Dense) and (problem.p > 500 or not is_semidefinite(A.full, 1e-14)):
            return cls(problem, None)
        L = A.factor if isinstance(A, Gram) else _factor(problem)
        return cls(problem, L if 0 < L.shape[1] <= MOST_RESPONSES else None)


def _factor(problem: Problem) -> Floats:
    unit = inverse_root(problem.A.diagonal)[:, None]
    values, vectors = np.linalg.eigh(problem.A.full * unit * unit.T)
    kept = values >= 16 * EPS * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept]) * np.sqrt(problem.A.diagonal)[:, None]


def explore(space: Space, tasks: list[Task], order: Order, stop: Indices | None = None) -> Outcome:
    """Work depth first through ``tasks``, stopping early at a suspect."""
    stop = np.zeros(1, np.intp) if stop is None else stop
    total = Outcome(list(tasks), nodes=0)
    while total.open and total.suspect is None and not stop[0]:
        task = total.open.pop(0)
        terms = order._replace(node_limit=order.node_limit - total.nodes)
        step = _explore_task(space, task, terms, stop)
        if order.spread and step.next_units:
            spread(step, task, order.spread)
        total.open[:0], total.suspect = step.open, step.suspect
        total.nodes += step.nodes
        total.work += step.work + max(step.setup, MILLISECOND)
        total.proof |= step.proof if order.certify else {}
        if total.work >= order.budget or total.nodes >= order.node_limit:
            break
    return total


def _explore_task(space: Space, task: Task, order: Order, stop: Indices) -> Outcome:
    problem, t = space.problem, order.threshold
    try:
        spectrum = problem.decompose(problem.rules.variables(task.fixed))
    except InputError:  # Unbounded, but it is for the coordinator to say whether also feasible.
        return Outcome([task], suspect=())
    if spectrum.total(problem.d) + problem.d * rounding(spectrum, t) >= t:
        return Outcome([task], suspect=())
    pencil = Pencil(problem, task, spectrum, t)
    if not pencil.slots:
        return Outcome([], proof=pencil.proof(Piece.of([SCAN])))
    if not pencil.is_reducible():
        return Outcome([task]).peel(task.free[:1])
    if len(pencil.free) <= streamed_search.MOST_CANDIDATES or len(task.free) == 1:
        return _search(space, pencil, order, stop)
    if _is_scanned(problem, pencil.slots):
        return streamed_search.scan(pencil, order, stop)
    if is_wide(problem) or pencil.slots == 1:
        return streamed_search.divide(pencil)
    with _ONE_LARGE_NODE:
        return Outcome([task]) if stop[0] else _search(space, pencil, order, stop)


def _search(space: Space, pencil: Pencil, order: Order, stop: Indices) -> Outcome:
    if space.problem.groups or space.problem.d > 1:
        return search_units(pencil, space.L, order, stop)
    return search_variables(pencil, order, stop)


def bytes_needed(problem: Problem) -> float:
    """The memory of the root, if it is too large for a thread's own stack and must be formed."""
    rules = problem.rules
    m, slots = len(rules.variables(rules.free)), problem.k - len(rules.forced)
    if m <= streamed_search.MOST_CANDIDATES or _is_scanned(problem, slots) or is_wide(problem):
        return 0.0
    return _MATRICES_OF_A_LARGE_NODE * 8.0 * m * m


def _is_scanned(problem: Problem, slots: int) -> bool:
    return slots <= 3 and not problem.groups and problem.d == 1


def is_wide(problem: Problem) -> bool:
    return isinstance(problem.B, Gram) and problem.B.factor.size > 0
