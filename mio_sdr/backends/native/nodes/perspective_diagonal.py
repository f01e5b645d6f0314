"""The diagonal that the perspective bound takes out of Q."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mio_sdr.core.matrices import Floats

_KRYLOV_STEPS = 10
_REFINEMENTS, _MOST_REFINED = 3, 150  # each costs a factorization, and collinear tables gain most
_SMALLEST_SHARE = 1e-7  # of the diagonal; below it the bound is no use, and rounding matters


class Split(NamedTuple):
    """Q + zz' − diag(d) is positive definite."""

    d: Floats
    z: Floats


def split(Q: Floats, B: Floats, t: float, refine: bool) -> Split | None:
    """A split of Q = tB − A with a large d; None if B is singular or two directions exceed t.

    Only the last factorization matters to the proof. All before it is a search for a good guess.
    """
    try:
        root = _inverse_factor(B)
        if not root.diagonal().max() ** -2 > _SMALLEST_SHARE:
            return None
        values, vectors = extreme_pairs(lambda v: t * v - root @ (Q @ (root.T @ v)), len(B))
        if len(values) > 1 and values[-2] >= t:
            return None
        # As if the leading direction were removed from A.
        z = np.sqrt(max(values[-1] - min(values[0], 0), 0)) * (B @ (root.T @ vectors[:, -1]))
    except np.linalg.LinAlgError:
        return None
    C = np.outer(z, z)
    C += Q
    d = diagonal_below(C, refine)
    return None if d is None else Split(d, z)


def diagonal_below(C: Floats, refine: bool) -> Floats | None:
    """A large d with C − diag(d) positive definite, or None if C is all but singular."""
    try:
        d = _large_diagonal(C, refine)
    except np.linalg.LinAlgError:
        return None
    for shrink in 0.98, 0.9, 0.5:
        if (shrink * d > _SMALLEST_SHARE * C.diagonal()).all() and is_definite(
            C - np.diag(shrink * d)
        ):
            return 0.999 * shrink * d
    return None


def is_definite(matrix: Floats) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)[-1, -1]))
    except np.linalg.LinAlgError:
        return False


def _large_diagonal(C: Floats, refine: bool) -> Floats:
    """Approach the maximum of Σ log d_i subject to diag(d) ⪯ C."""
    root = _inverse_factor(C)

    def fitted(d: Floats) -> Floats:
        return d / extreme_pairs(lambda v: root @ (d * (root.T @ v)), len(C))[0][-1]

    d = fitted(1 / (root**2).sum(axis=0))
    for _ in range(_REFINEMENTS if refine and len(C) <= _MOST_REFINED else 0):
        d = fitted(np.sqrt(d / (_inverse_factor(C - np.diag(0.9 * d)) ** 2).sum(axis=0)))
    return d


def _inverse_factor(matrix: Floats) -> Floats:
    """The inverse of the Cholesky factor, by products: SciPy's LAPACK would hold the GIL."""
    half = len(matrix) // 2
    if half < 24:
        return np.linalg.inv(np.linalg.cholesky(matrix))
    top = _inverse_factor(matrix[:half, :half])
    side = matrix[half:, :half] @ top.T
    result = np.zeros_like(matrix)
    result[:half, :half] = top
    result[half:, half:] = bottom = _inverse_factor(matrix[half:, half:] - side @ side.T)
    result[half:, :half] = -bottom @ (side @ top)
    return result


def extreme_pairs(apply: Callable[[Floats], Floats], m: int) -> tuple[Floats, Floats]:
    """Ritz pairs of a symmetric operator from a few Lanczos steps, in rising order."""
    basis, images = np.zeros((2, min(_KRYLOV_STEPS, m), m))
    vector = np.cos(np.arange(m) ** 2)
    for i in range(len(basis)):
        basis[i] = vector / (np.sqrt(vector @ vector) or 1)
        vector = images[i] = apply(basis[i])
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
    values, vectors = np.linalg.eigh(basis @ images.T)
    return values, basis.T @ vectors
