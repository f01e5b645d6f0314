"""A node's matrices, formed from A and B with its fixed variables eliminated."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from mio_sdr.backends.native.compiled.perspective import SPARE
from mio_sdr.backends.native.compiled.screen import Screen
from mio_sdr.backends.native.messages import Key, Piece, Task
from mio_sdr.certificate.steps import RESTART
from mio_sdr.core import tolerances
from mio_sdr.core.matrices import Floats, Indices, Matrix, inverse_root, unit_block
from mio_sdr.core.problem import Problem
from mio_sdr.core.spectrum import Spectrum, exact_scale, precise_product


class Pencil:
    """Blocks of the Schur complements of B and of Q = tB − A, at diag(B) = 1.

    The fixed variables are whitened in extra precision first, so a node is as well conditioned
    as its candidates, however nearly dependent its fixed variables are.
    """

    def __init__(self, problem: Problem, task: Task, spectrum: Spectrum, threshold: float) -> None:
        rules = problem.rules
        self.problem, self.task, self.spectrum, self.threshold = problem, task, spectrum, threshold
        self.fixed = rules.variables(task.fixed)
        self.free, self.widths = task.free, np.ones(len(task.free), np.intp)
        if rules.grouped:
            members = rules.variables(task.free)
            self.free = members[np.argsort(rules.unit_of[members], kind="stable")]
            self.widths = np.bincount(rules.unit_of)[task.free]
        self.slots = min(problem.k - len(task.fixed), len(task.free))
        self.scale = inverse_root(problem.B.diagonal[self.free])
        self.largest = len(self.fixed) + int(np.sort(self.widths)[::-1][: self.slots].sum())
        # Cholesky's backward error on m variables, as it can add up over any support, three times:
        # once for the search, and twice so that a checker with its own margin agrees.
        self.margin = (
            3 * min(max(self.largest, problem.k), problem.p) * (len(self.free) + 8) * tolerances.EPS
        )
        own = np.abs(problem.A.diagonal[self.free]) * self.scale**2
        #: Q is divided by this, to stay far from overflow.
        self.unit = float(max(abs(threshold), own.max(initial=0))) or 1.0
        self._margins = self.margin * (abs(threshold) + own) / self.unit

    @cached_property
    def B_rows(self) -> Floats:
        """The rows that eliminate the fixed variables from B."""
        return self._across(self.problem.B, self.spectrum.vectors)

    @cached_property
    def _Q_rows(self) -> Floats:
        t, spectrum = self.threshold, self.spectrum
        rows = t * self.B_rows - self._across(self.problem.A, spectrum.vectors)
        pivots = t - spectrum.values - rounding(spectrum, t)
        return rows / np.sqrt(self.unit) / np.sqrt(pivots)[:, None]

    def B(self, rows: Indices, columns: Indices) -> Floats:
        """A block of B itself, by position in ``free``."""
        return self._block(self.problem.B, rows, columns)

    def Q(self, rows: Indices, columns: Indices, B: Floats | None = None) -> Floats:
        """A block of Q's Schur complement less the margin. ``columns`` must be 0, 1, 2, ..."""
        Q = self._block(self.problem.A, rows, columns)
        Q -= self.threshold * (self.B(rows, columns) if B is None else B)
        Q *= -1 / self.unit
        if len(self._Q_rows):
            Q -= self._Q_rows[:, rows].T @ self._Q_rows[:, columns]
        inside = np.flatnonzero(rows < len(columns))
        Q[inside, rows[inside]] -= self._margins[rows[inside]]
        return Q

    def Q_diagonal(self) -> Floats:
        A, B = self.problem.A.diagonal[self.free], self.problem.B.diagonal[self.free]
        own = (self.threshold * B - A) * self.scale**2 / self.unit
        return own - (self._Q_rows**2).sum(axis=0) - self._margins

    def is_reducible(self) -> bool:
        """Whether A is flat along the fixed variables' null directions, so they can be left out."""
        null, A = self.spectrum.null, self.problem.A
        if not null.size or not self.slots:
            return True
        unit = inverse_root(self.problem.B.diagonal[self.fixed])[:, None]
        slopes = np.c_[self._across(A, null), (unit * A.block(self.fixed, self.fixed) @ null).T]
        curvature = null.T @ A.block(self.fixed, self.fixed) @ null
        size = self.problem.scale
        return bool(
            np.abs(slopes).max() <= tolerances.NULL_SLOPE * size
            and np.abs(curvature).max() <= tolerances.NULL_CURVATURE * size
        )

    def screen(self, skip_dependent: bool, among: Indices | None = None) -> Screen:
        """The constraints on the candidates and, if dependent sets are to be skipped, B."""
        problem, rules, fixed = self.problem, self.problem.rules, list(self.task.fixed)
        # A completion may use any unit, also one that this subtree dropped as dependent.
        others = rules.rows[:, np.setdiff1d(rules.free, fixed)] if len(rules.rows) else rules.rows
        slots = min(problem.k - len(fixed), others.shape[1])
        least = np.zeros((len(others), slots + 1))
        np.cumsum(np.sort(others, axis=1)[:, :slots], axis=1, out=least[:, 1:])
        B, basis = np.zeros((0, 0)), self._basis() if skip_dependent else self.fixed
        if skip_dependent:
            chosen = np.r_[basis, self.free if among is None else self.free[among]]
            B = unit_block(problem.B, problem.B, chosen)
        units = self.task.free if among is None else self.task.free[among]
        return Screen(
            slots=slots,
            rows=np.ascontiguousarray(rules.rows[:, units]),
            room=rules.limits - rules.rows[:, fixed].sum(axis=1),
            least=least,
            B=np.ascontiguousarray(B),
            n_fixed=len(basis),
            tolerance=tolerances.RANK / 2,
            factor=np.empty((len(B) + 1, len(B) + 1)),
            work=np.zeros(1),
        )

    def proof(self, piece: Piece, diagonal: Floats | float = 0.0) -> dict[Key, Piece]:
        """Put before a proof the threshold and the diagonal, in the checker's scaling."""
        variance = self.problem.B.diagonal[self.free]
        scaled = diagonal * self.unit * variance * exact_scale(variance) ** 2
        numbers = np.r_[self.threshold, (1 - SPARE / 3) * scaled]
        return {self.task.key: piece._replace(steps=np.r_[RESTART, piece.steps], numbers=numbers)}

    def _basis(self) -> Indices:
        rank = len(self.spectrum.values)
        if rank == len(self.fixed):
            return self.fixed
        B = unit_block(self.problem.B, self.problem.B, self.fixed)
        return self.fixed[lapack.dpstrf(B)[1][:rank] - 1]

    def _across(self, matrix: Matrix, vectors: Floats) -> Floats:
        if not vectors.size:
            return np.zeros((vectors.shape[1], len(self.free)))
        scale = exact_scale(self.problem.B.diagonal[self.fixed])[:, None]
        block = matrix.block(self.fixed, self.free) * scale
        return precise_product((vectors / scale).T, block) * self.scale

    def _block(self, matrix: Matrix, rows: Indices, columns: Indices) -> Floats:
        chosen = self.free[rows]
        block = matrix.block(chosen, chosen if rows is columns else self.free[columns])
        block *= self.scale[columns]
        block *= self.scale[rows, None]
        return block


def rounding(spectrum: Spectrum, threshold: float) -> float:
    """How far below the threshold a value must be for a checker to agree that it is."""
    size = np.abs(spectrum.values).max(initial=0)
    return 4 * spectrum.error * (1 + min(abs(threshold) / size, 1e3) if size else 1)
