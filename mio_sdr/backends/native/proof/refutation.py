"""Proves that a node has no feasible support, where the search only took a solver's word.

It is a plain branch and bound over the constraints alone, whose leaves are closed by Farkas' lemma.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mio_sdr.backends.native.messages import Task
from mio_sdr.backends.native.proof.record import Written
from mio_sdr.certificate import steps
from mio_sdr.certificate.excuses import all_rows, in_floats, outside, refutes
from mio_sdr.certificate.statement import Row, Statement
from mio_sdr.core.matrices import Floats
from mio_sdr.core.problem import Problem

_MOST_NODES = 20_000


class UnprovedError(Exception):
    """No certificate can be given. The message says why."""


@dataclass(eq=False)
class Refuter:
    problem: Problem
    statement: Statement
    #: With ``n_best``, supports that the search listed. It grows by those that were outranked.
    listed: list[tuple[int, ...]] | None
    _nodes: int = field(default=0, init=False)

    def refutation(self, root: Task) -> Written:
        written: list[int] = []
        numbers: list[float] = []
        waiting = [root]
        while waiting:
            self._nodes += 1
            if self._nodes > _MOST_NODES:
                raise UnprovedError(
                    f"showing what the constraints rule out took over {_MOST_NODES:,} steps"
                )
            task = waiting.pop()
            weights, point = self._relaxed(task)
            if weights:
                written += [steps.INFEASIBLE, len(weights), *weights]
                numbers += weights.values()
            elif self._lists(task):
                waiting.append(task)
            else:
                unit = int(task.free[np.argmax(point - point**2 + 1e-3 * point)])
                written.append(unit)
                waiting += reversed(task.branch([unit]))
        return Written.of(written, numbers)

    def _relaxed(self, task: Task) -> tuple[dict[int, float], Floats]:
        """Weights of rows whose sum refutes the node; else none, and a point of its relaxation."""
        slots, (table, limits) = self.statement.k - len(task.fixed), self._in_floats

        def holds(weights: dict[int, float]) -> bool:
            weighted = [(weight, self._rows[c]) for c, weight in weights.items()]
            return refutes(weighted, task.fixed, task.free, slots)

        rows, room = table[:, task.free], limits - table[:, list(task.fixed)].sum(axis=1)
        least = np.sort(np.minimum(rows, 0), axis=1)[:, :slots].sum(axis=1)
        for c in np.flatnonzero(least > room - 1e-9).tolist():
            if holds({c: 1.0}):
                return {c: 1.0}, rows[c]
        if not slots or not len(task.free):
            return {}, rows[0]
        duals, point = _least_violation(rows, room, slots)
        weights = {c: float(duals[c] / self._sizes[c]) for c in np.flatnonzero(duals > 0).tolist()}
        return weights if weights and holds(weights) else {}, point

    def _lists(self, task: Task) -> bool:
        """Whether the fixed units are a support that counts. It can only be an outranked one."""
        if any(row.total(task.fixed) > row.limit for row in self._rows):
            return False
        if self.listed is None:
            raise UnprovedError("the search gave up a node that has a feasible support")
        rules, units = self.problem.rules, list(task.fixed)
        while (more := rules.complete(units, [units])) is not None:
            units = more.tolist()
        self.listed.append(tuple(rules.variables(units).tolist()))
        self._rows.append(outside(self.statement, self.listed[-1]))
        for stale in "_in_floats", "_sizes":
            vars(self).pop(stale, None)
        return True

    @cached_property
    def _rows(self) -> list[Row]:
        return all_rows(self.statement, self.listed or ())

    @cached_property
    def _in_floats(self) -> tuple[Floats, Floats]:
        return in_floats(self.statement, self._rows)

    @cached_property
    def _sizes(self) -> list[float]:
        return [float(row.size) for row in self._rows]


def _least_violation(rows: Floats, room: Floats, slots: int) -> tuple[Floats, Floats]:
    """The duals of the rows and the point, where the worst row is broken by as little as can be."""
    from scipy.optimize import linprog

    count, m = rows.shape
    system = np.block([[rows, -np.ones((count, 1))], [np.ones((1, m)), 0]])
    cost, box = np.r_[np.zeros(m), 1], [(0, 1)] * m + [(0, None)]
    answer = linprog(cost, system, np.r_[room, slots], bounds=box)
    if not answer.success:
        return np.zeros(count), np.abs(rows).max(axis=0)
    return -answer.ineqlin.marginals[:count], answer.x[:m]
