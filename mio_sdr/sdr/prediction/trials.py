"""The heuristic fit of some rows at every ridge and size, and its errors on other rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.core.problem import Problem
from mio_sdr.sdr.kernels.methods import RANK_BASIS, Method
from mio_sdr.sdr.kernels.problems import rebuilt
from mio_sdr.sdr.prediction.constrained import ConstrainedGrowth, grow_constrained
from mio_sdr.sdr.prediction.forward import Correlations, Growth, grow
from mio_sdr.sdr.prediction.links import fences, fit_link, log_shares, outcomes, targets, weights_of
from mio_sdr.sdr.sample import Sample

#: The share of the scores' covariance that is added to that within classes. Without it a
#: discriminant of selected variables is so sure that its error only counts the wrong rows.
_DOUBT = 0.2
_TINY = 1e-10  # a score's variance is at most 1, and below this it is rounding


@dataclass(frozen=True, eq=False)
class Grid:
    ridges: tuple[float, ...]
    sizes: Indices
    d: int  #: the directions whose eigenvalues make the objective
    most_directions: int  #: those that the link may use


@dataclass(frozen=True)
class Setting:
    ridge: float
    k: int
    directions: int


class _Moments(NamedTuple):
    """Of the training rows, in the variables that any ridge selects."""

    columns: Indices  #: sorted
    mean: Floats
    fences: Floats
    covariance: Floats
    cross: Floats  #: the covariance with the targets
    target_mean: Floats


@dataclass(frozen=True, eq=False)
class Trial:
    sample: Sample
    train: Indices
    grid: Grid
    growths: Mapping[float, Growth | ConstrainedGrowth]  #: by ridge

    def errors(self, test: Indices) -> Floats:
        """The weighted sum of squared errors for each ridge and size, under a link in closed form.

        That is a line for numbers, and a linear discriminant's probabilities for classes.
        """
        moments, held_out = self._moments, outcomes(self.sample, test)
        mean, every, errors = moments.target_mean, self._centred(test, moments.columns), []
        for growth in self.growths.values():
            at = moments.columns.searchsorted(growth.columns)
            V, new = growth.directions(self.grid.sizes, self.grid.d), every[:, at]
            covariance = V.mT @ moments.covariance[np.ix_(at, at)] @ V + _TINY * np.eye(V.shape[2])
            cross = V.mT @ moments.cross[at]
            if held_out.classes is None:
                predicted = mean + new @ (V @ np.linalg.solve(covariance, cross))
            else:
                centres = cross / np.where(mean > 0, mean, 1)
                slopes = np.linalg.solve((1 + _DOUBT) * covariance - centres @ cross.mT, centres)
                offsets = log_shares(mean) - np.sum(centres * slopes, axis=1, keepdims=True) / 2
                predicted = softmax(new @ (V @ slopes) + offsets, axis=2)
            errors.append(squared_errors(predicted, held_out, self.sample) @ weights_of(held_out))
        return np.array(errors)

    def predict(self, setting: Setting, test: Indices) -> Floats:
        """Responses or logits, through the same link as the final model's."""
        growth = self.growths[setting.ridge]
        support = growth.support(setting.k)
        V = growth.directions(np.array([setting.k]), setting.directions)[0]
        V = V[: len(support), : max(len(support), 1)]  # further directions would be rounding
        link = fit_link(self._centred(self.train, support) @ V, outcomes(self.sample, self.train))
        return link(self._centred(test, support) @ V)

    @cached_property
    def _moments(self) -> _Moments:
        columns = np.unique(np.concatenate([growth.columns for growth in self.growths.values()]))
        X, rows = self._values(self.train, columns), outcomes(self.sample, self.train)
        share, Y, limits = weights_of(rows) / rows.size, targets(rows), fences(X, rows.weights)
        X -= (mean := share @ X)
        weighted = X.T * share
        return _Moments(columns, mean, limits, weighted @ X, weighted @ (Y - share @ Y), share @ Y)

    def _centred(self, rows: Indices, columns: Indices) -> Floats:
        moments = self._moments
        at = moments.columns.searchsorted(columns)
        return np.clip(self._values(rows, columns), *moments.fences[:, at]) - moments.mean[at]

    def _values(self, rows: Indices, columns: Indices) -> Floats:
        return self.sample.X[:, columns][rows].astype(np.float64, copy=False)


def recipe_method(sample: Sample, ridge: float = 0.0) -> Method:
    """Indicators for classes. For numbers, y and its rank: slices would discard much of both."""
    if sample.classes is None:
        return Method("pfc", basis=RANK_BASIS, ridge=ridge)
    return Method("sir", ridge=ridge)


def run_trial(problem: Problem, sample: Sample, train: Indices, grid: Grid) -> Trial:
    """``problem`` supplies the rules, and the largest size as its k."""
    rows = sample.rows(train)
    if _has_nothing_to_learn(rows):
        counts = np.zeros(problem.k + 1, np.intp)
        empty = Growth(counts[:0], counts, np.zeros((0, 0)), np.zeros((0, 1)))
        return Trial(sample, train, grid, dict.fromkeys(grid.ridges, empty))
    problem = rebuilt(problem, rows, recipe_method(sample))
    if problem.loadings:
        growths = {ridge: grow_constrained(problem, ridge, grid.d) for ridge in grid.ridges}
        return Trial(sample, train, grid, growths)
    matrix = Correlations(problem)
    return Trial(sample, train, grid, {ridge: grow(matrix, ridge, grid.d) for ridge in grid.ridges})


def squared_errors(predicted: Floats, held_out: Sample, whole: Sample) -> Floats:
    """Each row's error: Brier's for classes, and for numbers in units of y's variance."""
    errors = (predicted - targets(held_out)) ** 2
    if whole.classes is not None:
        return errors.sum(axis=-1)
    Y, weights = targets(whole), weights_of(whole)
    variance = np.average((Y - np.average(Y, 0, weights)) ** 2, 0, weights)
    return errors @ (1 / np.where(variance > 0, variance, np.inf)) / len(variance)


def _has_nothing_to_learn(rows: Sample) -> bool:
    values = [len(np.unique(one.y)) for one in rows.responses]
    lone_classes = rows.classes is not None and values[0] == len(rows)
    return min(values) < 2 or lone_classes or bool((rows.X[0] == rows.X).all())
