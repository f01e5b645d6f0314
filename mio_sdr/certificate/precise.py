"""The checker's arithmetic in more than double precision, for sums that cancel."""

from dataclasses import dataclass

import numpy as np

from mio_sdr.core.matrices import Floats

EPS = 2.0**-52


def cholesky(matrix: Floats) -> Floats | None:
    """The lower factor, or None if the matrix is not positive definite or holds a NaN."""
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return factor.astype(float, copy=False) if np.isfinite(factor.diagonal()).all() else None


def is_definite(matrix: Floats) -> bool:
    return cholesky(matrix) is not None


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The thin decomposition. LAPACK's may never return if an entry is infinite."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError
    return np.linalg.svd(matrix, full_matrices=False)


def power_scale(diagonal: Floats) -> Floats:
    """The powers of two that bring a diagonal into [1/2, 2). Scaling by them rounds nothing."""
    return 2.0 ** -(np.frexp(diagonal)[1] // 2)


def product(left: Floats, right: Floats) -> Floats:
    """A matrix product whose leading part is exact, so that cancellation costs few digits."""
    shift = 2.0 ** (53 - _exact_bits(len(right)))

    def head(matrix: Floats, axis: int) -> Floats:
        carrier = shift * 2.0 ** np.frexp(np.abs(matrix).max(axis, keepdims=True, initial=0))[1]
        return matrix + carrier - carrier

    L, R = head(left, 1), head(right, 0)
    return L @ R + ((left - L) @ R + left @ (right - R))


@dataclass(frozen=True)
class Twofold:
    """A matrix as the unrounded sum of two."""

    high: Floats
    low: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Twofold":
        return cls(matrix, np.zeros_like(matrix))

    @classmethod
    def pencil(cls, t: float, B: Floats, A: Floats) -> "Twofold":
        """tB − A, by Dekker's exact product and Knuth's exact sum."""
        (t_head, t_tail), (B_head, B_tail), tB = _halves(np.array(t)), _halves(B), t * B
        lost = t_head * B_head - tB + t_head * B_tail + t_tail * B_head + t_tail * B_tail
        high = tB - A
        taken = high - tB
        return cls(high, (tB - (high - taken)) - (A + taken) + lost)

    def plus(self, small: Floats) -> "Twofold":
        return Twofold(self.high, self.low + small)

    def times(self, right: Floats) -> Floats:
        return product(self.high, right) + self.low @ right

    def diagonalized(self, within: Floats) -> tuple[Floats, Floats]:
        """Eigenvectors among the orthonormal ``within``, and the quadratic form in their basis.

        The form is nearly diagonal, so even its smallest entries are right to many digits.
        """
        basis = within @ np.linalg.eigh(within.T @ (self.high + self.low) @ within)[1]
        form = basis.T @ self.times(basis)
        return basis, (form + form.T) / 2


def whitening(Q: Twofold, within: Floats) -> tuple[Floats, Floats] | None:
    """A basis, and in it the Cholesky factor of Q less its rounding; None if Q is not definite.

    Q's diagonal must be at most about 1.
    """
    basis, form = Q.diagonalized(within)
    m = len(basis)
    error = 4 * m * EPS * (np.abs(form.diagonal()) + 2.0 ** -_exact_bits(m))
    factor = cholesky(form - np.diag(error))
    return None if factor is None else (basis, factor)


def _exact_bits(terms: int) -> int:
    """How many bits two factors may have for a sum of so many products to be exact."""
    return (52 - terms.bit_length()) // 2


def _halves(value: Floats) -> tuple[Floats, Floats]:
    spread = value * (2.0**27 + 1)
    head = spread - (spread - value)
    return head, value - head
