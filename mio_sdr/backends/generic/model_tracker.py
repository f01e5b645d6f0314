"""Trackers for the solve of a Pyomo model, which must give a value to each of its variables."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mio_sdr.backends.options import Options
from mio_sdr.backends.tracker import Tracker
from mio_sdr.modeling.blueprint import Point
from mio_sdr.modeling.loading import point_of
from mio_sdr.modeling.reader import Reading
from mio_sdr.problem import SGEP
from mio_sdr.result import Progress, Ranked, Result


class ModelTracker(Tracker):
    """For a model that is an SGEP: the support decides every variable."""

    def __init__(self, problem: SGEP, options: Options, reading: Reading) -> None:
        super().__init__(problem, options)
        self.reading = reading

    def point(self) -> Point:
        return point_of(self.reading.blueprint, self.vectors[0], self.support) if self.best else []


class PointTracker(ModelTracker):
    """For a model that is more than an SGEP, where the best vector on a support may be infeasible.

    The incumbent is the solver's own point. Inside, larger is better, as for any tracker; what
    leaves has the sign of the model's objective.
    """

    def __init__(self, problem: SGEP, options: Options, reading: Reading) -> None:
        self._sense = reading.sense
        if options.cutoff is not None:
            options = dataclasses.replace(options, cutoff=self._sense * options.cutoff)
        super().__init__(problem, options, reading)
        self.hint: tuple[int, ...] = ()  #: a support for the solver to try first
        self._point: Point = []

    def offer(self, support: Iterable[int]) -> bool:
        self.hint = tuple(support)
        return False

    def offer_point(self, point: Point, value: float, used: NDArray[np.bool_]) -> None:
        """Keep a feasible point, listed from v on, if it is the best so far."""
        if value > self.objective:
            self._point, self._seconds_to_best = point, self.seconds
            self.vectors = np.array([[entry for _, entry in point[: self.problem.p]]])
            self.best = [Ranked(tuple(np.flatnonzero(used).tolist()), value)]
            self._record()

    def point(self) -> Point:
        return self._point

    def result(self, backend: str) -> Result:
        result = super().result(backend)
        objective, bound = self._sense * result.objective + 0.0, self._sense * result.bound + 0.0
        best = (Ranked(result.support, objective),) if math.isfinite(objective) else ()
        return dataclasses.replace(result, objective=objective, bound=bound, best=best)

    def _now(self) -> Progress:
        now = super()._now()
        return now._replace(objective=self._sense * now.objective, bound=self._sense * now.bound)


class RootTracker(PointTracker):
    """For the first node alone, without heuristics: its bound owes nothing to a lucky incumbent."""
