"""Cross-validation of k, and the bootstrap. Each builds its kernel afresh from its own rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mio_sdr.core.matrices import Floats
from mio_sdr.core.problem import Problem
from mio_sdr.core.spectrum import decompose
from mio_sdr.errors import InputError
from mio_sdr.result import Status
from mio_sdr.sdr.kernels.covariance import Centred
from mio_sdr.sdr.kernels.methods import Method
from mio_sdr.sdr.kernels.problems import deflate, rebuilt
from mio_sdr.sdr.sample import Sample, counted
from mio_sdr.sdr.selection.folds import split_rows
from mio_sdr.sdr.selection.shared_clock import Solver
from mio_sdr.sdr.selection.size_path import PATIENCE, Path


@dataclass(eq=False)
class Fold:
    path: Path  #: on the training rows, deflated by the directions in ``earlier``
    held_out: Sample
    method: Method
    earlier: list[Floats] = field(default_factory=list)

    def score(self, k: int) -> float:
        """The method's own objective on the held-out rows, reduced by the fold's directions."""
        result = self.path.results.get(k)
        if result is None or result.stopped_by:
            result = self.path.solve(k)
        if not result.support:
            return -math.inf
        reduced = Centred(self.held_out.X).whole() @ np.vstack([*self.earlier, result.vectors]).T
        if not np.ptp(reduced, axis=0).any():
            return 0.0
        slices = max(2, min(self.method.n_slices, int(self.held_out.size // 4)))
        plain = replace(self.method, n_slices=slices, ridge=0.0, shrinkage=0.0)
        pair = plain.pair(replace(self.held_out, X=reduced, names=None), strict=False)
        return float(decompose(pair.A.full, pair.B.full).values.sum())

    def advance(self, k: int, deflation: str) -> None:
        """Move on to the next direction, now that this one's size is chosen."""
        path = self.path
        vector = (path.results.get(k) or path.solve(k)).vector
        self.earlier.append(vector)
        self.path = Path(deflate(path.problem, vector, deflation), path.solver, path.label)


def make_folds(
    problem: Problem, sample: Sample, method: Method, cv: Any, solver: Solver
) -> list[Fold]:
    folds: list[Fold] = []
    for number, (train, test) in enumerate(split_rows(sample, cv), start=1):
        if folds and solver.spent():
            break
        held_out = counted(sample.rows(test))
        if len(np.unique(held_out.y)) < 2 or max(held_out.size, len(held_out)) < 4:
            raise InputError(
                f"Fold {number} holds out too little to score: it needs four rows and two values "
                'of y. Use fewer folds, or k="bic".'
            )
        try:
            training = rebuilt(problem, counted(sample.rows(train)), method)
        except InputError as error:
            raise InputError(f"In the training rows of fold {number}: {error}") from error
        folds.append(Fold(Path(training, solver, f"fold {number}, "), held_out, method))
    return folds


def cross_validate(folds: Sequence[Fold], sizes: range, scores: dict[int, float]) -> bool:
    """Fill in each size's mean score until they stop rising. Returns whether all was proved."""
    solver = folds[0].path.solver
    # A first round on short rations scores every size; the second returns to what is unproved.
    for ration in 0.25 / len(folds), 1 / len(folds):
        for k in sizes:
            best = max(scores, key=scores.__getitem__, default=None)
            if best is not None and scores[best] > -math.inf:
                if k > best + PATIENCE and k not in scores:
                    break
                if solver.spent():
                    return False
            found = []
            for fold in folds:
                with solver.share(ration):
                    found.append(fold.score(k))
            scores[k] = float(np.mean(found))
        if all(fold.path.is_proved(k) for fold in folds for k in scores):
            return True
    return False


@dataclass(eq=False)
class Bootstrap:
    """How often each variable is selected when the rows are resampled and the sizes are kept."""

    counts: Floats
    done: int = 0
    unproved: int = 0

    def add(self, problem: Problem, ks: Sequence[int], deflation: str, solver: Solver) -> None:
        selected, proved = set(), True
        for j, k in enumerate(ks):
            with solver.share(1 / (len(ks) - j)):
                result = solver(problem.replace(k=k), f"bootstrap {self.done + 1}")
            selected |= set(result.support)
            proved &= result.status is Status.OPTIMAL
            if result.support and j + 1 < len(ks):
                problem = deflate(problem, result.vector, deflation)
        self.counts[list(selected)] += 1
        self.done += 1
        self.unproved += not proved


def resample(sample: Sample, n_slices: int, random: np.random.Generator) -> Sample:
    """Rows drawn with replacement, within each class so that none is lost; or whole groups."""
    if sample.groups is not None:
        labels = np.unique(sample.groups)
        drawn = np.bincount(random.choice(labels, len(labels)), minlength=labels[-1] + 1)
        return sample.rows(np.repeat(np.arange(len(sample)), drawn[sample.groups]))
    values, strata = np.unique(sample.y, return_inverse=True, axis=0)
    if sample.classes is None and len(values) > n_slices:
        return sample.rows(random.integers(len(sample), size=len(sample)))
    members = (np.flatnonzero(strata == h) for h in range(len(values)))
    return sample.rows(np.concatenate([random.choice(rows, len(rows)) for rows in members]))
