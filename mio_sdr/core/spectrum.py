"""The leading eigenpairs of a small dense pair (A, B), where B may be singular or nearly so."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mio_sdr.core import tolerances
from mio_sdr.core.matrices import Floats, inverse_root
from mio_sdr.core.tolerances import EPS

# Below this eigenvalue of B, plain products would lose more than four digits to cancellation.
_ILL_CONDITIONED = 1e-4

# A block is taken to be at least this share of the whole, so the tolerances cover its rounding.
_NOISE_FLOOR = 1e-4


class UnboundedError(ArithmeticError):
    """v'Av grows without limit along ``direction``, on which B vanishes."""

    def __init__(self, direction: Floats) -> None:
        super().__init__(direction)
        self.direction = direction


@dataclass(frozen=True)
class Spectrum:
    """The solution of A v = λ B v on the range of B."""

    values: Floats  #: in falling order
    vectors: Floats  #: one a column, with V'BV = I
    null: Floats  #: the directions that were left out, one a column
    error: float  #: a bound on the rounding error of each value
    leak: float  #: the relative size of A on the directions that were left out as null

    def total(self, d: int) -> float:
        """The sum of the d largest values; −inf where no v has v'Bv = 1."""
        return float(self.values[:d].sum()) if len(self.values) else -np.inf

    def ceiling(self, d: int) -> float:
        """A number that the total of no subset of these variables exceeds."""
        if self.leak > tolerances.NULL_NOISE:
            return np.inf
        return self.total(d) + d * self.error


def decompose(A: Floats, B: Floats, whole_size: Callable[[], float] = float) -> Spectrum:
    """Solve the pair to nearly full precision for any condition of B up to the rank tolerance.

    ``whole_size`` gives the size of the matrix that A is a block of, which sets its noise.
    """
    if len(B) <= 1 and B.all():  # Every solve starts with these, and they need no algebra.
        values = (A / B).ravel()
        return Spectrum(values, B**-0.5, B[:, :0], 4 * EPS * float(np.abs(values).sum()), 0.0)
    scale = exact_scale(B.diagonal())
    A, B = A * scale * scale[:, None], B * scale * scale[:, None]
    basis, null, smallest = _split_range(B)
    loss = len(B) / smallest
    if smallest < _ILL_CONDITIONED:
        loss = len(B) / np.sqrt(smallest) + 2.0**-20 / smallest
        factor = np.linalg.cholesky(basis.T @ precise_product(B, basis))
        reduced = np.linalg.solve(factor, basis.T @ precise_product(A, basis))
        reduced, basis = np.linalg.solve(factor, reduced.T), np.linalg.solve(factor, basis.T).T
    else:
        reduced = basis.T @ A @ basis
    size = float(max(np.abs(A).max(initial=0), np.abs(reduced).max(initial=0)))
    leak = 0.0
    if null.shape[1] and size > 0:
        try:
            reduced, basis, leak = _absorb_null_space(A, reduced, basis, null, size)
        except UnboundedError:  # Unless this block is nothing but noise.
            size = max(size, _NOISE_FLOOR * whole_size())
            reduced, basis, leak = _absorb_null_space(A, reduced, basis, null, size)
    values, rotation = np.linalg.eigh(reduced)
    vectors, error = scale[:, None] * (basis @ rotation[:, ::-1]), float(4 * EPS * loss * size)
    if leak <= tolerances.NULL_NOISE:
        error += 4 * len(B) * leak * size
    return Spectrum(values[::-1], vectors, scale[:, None] * null, error, leak)


def exact_scale(diagonal: Floats) -> Floats:
    """Powers of two that bring a diagonal near 1 without any rounding."""
    return np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))


def precise_product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` with about twenty extra bits, for products that cancel.

    The leading bits of both factors multiply without error (Ozaki's splitting), so rounding
    touches only the much smaller remainder.
    """
    bits = (52 - max(len(right), 1).bit_length()) // 2
    high_left, high_right = _leading_bits(left, bits, 1), _leading_bits(right, bits, 0)
    return high_left @ high_right + (high_left @ (right - high_right) + (left - high_left) @ right)


def _leading_bits(matrix: Floats, bits: int, axis: int) -> Floats:
    exponent = np.frexp(np.abs(matrix).max(axis, keepdims=True, initial=0))[1] - bits
    return np.ldexp(np.rint(np.ldexp(matrix, -exponent)), exponent)


def _split_range(B: Floats) -> tuple[Floats, Floats, float]:
    """A basis W of the range with W'BW ≈ I, a basis of the null space, and the least eigenvalue."""
    unit = inverse_root(B.diagonal())[:, None]
    values, vectors = np.linalg.eigh(B * unit * unit.T)
    if values[0] >= _ILL_CONDITIONED:
        return unit * vectors / np.sqrt(values), vectors[:, :0], min(float(values[0]), 1.0)
    # The eigenvalues of a large matrix carry more rounding than the rank tolerance allows for.
    kept = values > max(tolerances.RANK, 8 * EPS * values.max(initial=0), len(B) * EPS)
    vectors = unit * vectors
    smallest = float(values[kept].min(initial=1.0))
    return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept], smallest


def _absorb_null_space(
    A: Floats, reduced: Floats, basis: Floats, null: Floats, size: float
) -> tuple[Floats, Floats, float]:
    """Maximize over the null space of B, where moving is free: A must be flat or concave there."""
    curvature, rotation = np.linalg.eigh(null.T @ A @ null)
    null = null @ rotation
    if curvature[-1] > tolerances.NULL_CURVATURE * size and basis.size:
        raise UnboundedError(null[:, -1])
    slope = basis.T @ (A @ null)
    concave = curvature < -tolerances.NULL_CURVATURE * size
    leaks = np.where(concave, 0.0, np.abs(slope).max(axis=0, initial=0)) / size
    if leaks.max() > tolerances.NULL_SLOPE:
        raise UnboundedError(null[:, leaks.argmax()])
    step = slope[:, concave] / curvature[concave]
    leak = float(max(leaks.max(), curvature[-1] / size))
    return reduced - step @ slope[:, concave].T, basis - null[:, concave] @ step.T, leak
