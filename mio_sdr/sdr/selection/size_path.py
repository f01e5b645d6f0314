"""One problem at the sizes k = 1, 2, …, each solve starting from the last."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from mio_sdr.core.problem import Problem
from mio_sdr.result import Result, Status
from mio_sdr.sdr.selection.shared_clock import Solver

#: How many sizes past the best so far are looked at before concluding that the best is behind.
PATIENCE = 3


class PathPoint(NamedTuple):
    """What is known of one size. Its optimum lies between ``objective`` and ``bound``."""

    k: int
    support: tuple[int, ...]
    objective: float
    bound: float
    criterion: float  #: higher is better; NaN where cross-validation did not reach
    proved: bool  #: whether ``support`` is proved optimal at this size


@dataclass(eq=False)
class Path:
    problem: Problem
    solver: Solver
    label: str
    results: dict[int, Result] = field(default_factory=dict)

    def sizes(self, max_k: int | None = None) -> range:
        """The values of k that give different problems."""
        rules = self.problem.rules
        last = max(len(rules.allowed), 1)
        first = max(len(rules.forced), 1 if rules.grouped else min(self.problem.d, last))
        return range(first, min(last, max_k or last) + 1)

    def solve(self, k: int, **options: Any) -> Result:
        """Solve at size k from the best support known to fit, and keep the tighter bound."""
        known = [one for size, one in self.results.items() if size <= k and one.support]
        start = max(known, key=lambda one: one.objective).support if known else None
        stage = f"{self.label}k = {k}"
        result = self.solver(self.problem.replace(k=k), stage, warm_start=start, **options)
        if (earlier := self.results.get(k)) and result.objective <= earlier.bound < result.bound:
            result = replace(result, bound=earlier.bound)
        self.results[k] = result
        return result

    def is_proved(self, k: int) -> bool:
        return k in self.results and self.results[k].status in (Status.OPTIMAL, Status.INFEASIBLE)

    def complete(self, sizes: range) -> None:
        """Prove the optimum at each of these sizes, as far as time allows."""
        for k in sizes:
            if not self.is_proved(k) and not self.solver.spent():
                with self.solver.share(1 if k == sizes[-1] else 0.5):
                    self.solve(k)

    def points(self, criterion: Callable[[int], float]) -> tuple[PathPoint, ...]:
        points, bound = [], math.inf
        for k, one in sorted(self.results.items(), reverse=True):
            # The optimum never falls as k grows, so a larger size's bound holds here too.
            bound = max(min(bound, one.bound), one.objective)
            if one.support:
                proved = self.is_proved(k)
                points.append(PathPoint(k, one.support, one.objective, bound, criterion(k), proved))
        return tuple(reversed(points))
