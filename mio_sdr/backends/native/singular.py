"""Whether a linearly dependent variable can be dropped without a look at A."""

import numpy as np

from mio_sdr import tolerances
from mio_sdr.matrices import inverse_root
from mio_sdr.problem import SGEP


def is_flat_on_null_space(problem: SGEP) -> bool:
    """Whether Az = 0 wherever Bz = 0, as it is for any kernel built from the same data as B.

    It eliminates B's variables by largest pivot. What is left of A must then be nothing.
    """
    if problem._known_ceiling < np.inf:
        return True
    allowed = problem._rules.variables(problem._rules.allowed)
    unit = inverse_root(problem._B.diagonal[allowed])
    basis, rows = _pivoted_cholesky(problem, allowed, unit)
    coefficients = np.linalg.solve(rows[:, basis], rows)
    on_basis = problem._A.block(allowed[basis], allowed) * unit * unit[basis, None]
    rest = np.setdiff1d(np.arange(len(allowed)), basis)
    for part in np.array_split(rest, len(rest) // 256 + 1):
        X = coefficients[:, part].T
        slopes = problem._A.block(allowed[part], allowed) * unit * unit[part, None] - X @ on_basis
        curvature = slopes[np.arange(len(part)), part] - (slopes[:, basis] * X).sum(axis=1)
        squares = 1 + (X * X).sum(axis=1)
        if (
            np.abs(slopes).max(axis=1) > tolerances.NULL_SLOPE * problem._scale * np.sqrt(squares)
        ).any() or (np.abs(curvature) > tolerances.NULL_CURVATURE * problem._scale * squares).any():
            return False
    return True


def _pivoted_cholesky(
    problem: SGEP, allowed: np.ndarray, unit: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """By rows on demand, so that a wide B is never formed."""
    pivots = problem._B.diagonal[allowed] * unit**2
    basis: list[int] = []
    rows = np.empty((16, len(allowed)))
    while pivots[a := int(pivots.argmax())] > 1e-12:
        count = len(basis)
        if count == len(rows):
            rows = np.r_[rows, np.empty_like(rows)]
        row = problem._B.block(allowed[[a]], allowed)[0] * unit * unit[a]
        rows[count] = (row - rows[:count, a] @ rows[:count]) / np.sqrt(pivots[a])
        pivots -= rows[count] ** 2
        pivots[a] = 0
        basis.append(a)
    return basis, rows[: len(basis)]
