"""The diagonal that the perspective bound takes out of Q."""

from collections.abc import Callable

import numpy as np

from mio_sdr.matrices import Floats

_KRYLOV_STEPS = 10
_SMALLEST_SHARE = 1e-7  # of Q's diagonal; below it the bound is no use, and rounding matters


def split(Q: Floats, B: Floats, t: float, refinements: int) -> tuple[Floats, Floats] | None:
    """A large diagonal d and a vector z with Q + zz' − diag(d) positive definite.

    None where there is none: B is singular, or two directions exceed the threshold. Only the last
    factorization matters to the proof; all that precedes it is a search for a good guess.
    """
    try:
        if not np.linalg.cholesky(B).diagonal().min() ** 2 > _SMALLEST_SHARE:
            return None
        A, inverse = t * B - Q, np.linalg.inv(B)
        space = _krylov(lambda v: inverse @ (A @ v), len(B))
        space = space @ np.linalg.inv(np.linalg.cholesky(space.T @ B @ space)).T
        values, vectors = np.linalg.eigh(space.T @ A @ space)
        if len(values) > 1 and values[-2] >= t:
            return None
        # Lift the leading direction to the level of the weakest, as removing it from A would.
        lift = max(values[-1] - min(values[0], 0), 0)
        z = np.sqrt(lift) * (B @ (space @ vectors[:, -1]))
        C = Q + np.outer(z, z)
        np.linalg.cholesky(C)
        d = _large_diagonal(C, refinements)
    except np.linalg.LinAlgError:
        return None
    for shrink in 0.98, 0.9, 0.5:
        if (shrink * d > _SMALLEST_SHARE * C.diagonal()).all() and is_definite(
            C - np.diag(shrink * d)
        ):
            return 0.999 * shrink * d, z
    return None


def is_definite(matrix: Floats) -> bool:
    # NumPy's factorization releases the GIL, which SciPy's does not.
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)[-1, -1]))
    except np.linalg.LinAlgError:
        return False


def _large_diagonal(C: Floats, refinements: int) -> Floats:
    """Approach the maximum of Σ log d_i subject to diag(d) ⪯ C."""
    inverse = np.linalg.inv(C)

    def fitted(d: Floats) -> Floats:
        root = np.sqrt(np.abs(d))
        scaled = inverse * root * root[:, None]
        space = _krylov(scaled.dot, len(C))
        return np.abs(d) / np.linalg.eigvalsh(space.T @ scaled @ space)[-1]

    d = fitted(1 / inverse.diagonal())
    for _ in range(refinements):
        d = fitted(np.sqrt(np.abs(d / np.linalg.inv(C - np.diag(0.9 * d)).diagonal())))
    return d


def _krylov(apply: Callable[[Floats], Floats], m: int) -> Floats:
    """An orthonormal basis that holds the extreme eigenvectors of an operator, nearly."""
    vectors = np.empty((min(_KRYLOV_STEPS, m), m))
    vectors[0] = np.cos(np.arange(m) ** 2)
    for i in range(1, len(vectors)):
        image = apply(vectors[i - 1])
        vectors[i] = image / (np.sqrt(image @ image) or 1)
    return np.linalg.qr(vectors.T)[0]
