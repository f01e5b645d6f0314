"""The bound of the dense problem. It closes what no tree can: ties among all supports."""

import math

import numpy as np
from scipy.linalg import lapack, solve_triangular

from mio_sdr.backends.native.nodes.dependence import is_flat_on_null_space
from mio_sdr.backends.native.nodes.pencil import rounding
from mio_sdr.backends.native.nodes.perspective_diagonal import extreme_pairs, is_definite
from mio_sdr.core import tolerances
from mio_sdr.core.matrices import Indices, unit_block
from mio_sdr.core.problem import Problem
from mio_sdr.errors import InputError

#: Beyond this many variables the whole eigenproblem would hold up a stop.
MOST_DECOMPOSED = 1200

_SINGULAR_PAD = 1e-6


def exact_ceiling(problem: Problem, variables: Indices, threshold: float, certify: bool) -> float:
    try:
        spectrum = problem.decompose(variables)
    except InputError:  # Unbounded as a whole, though perhaps on no k variables.
        return math.inf
    ceiling = spectrum.ceiling(problem.d)
    if not math.isfinite(ceiling):
        return ceiling
    if spectrum.null.size:
        # B is singular only up to the rounding of its entries, which a subset that is nearly
        # dependent magnifies. Allow for that, as far as the requested gap has room.
        padded = ceiling + _SINGULAR_PAD * abs(ceiling)
        ceiling = padded if ceiling > threshold else min(padded, threshold)
    if certify:
        return max(
            ceiling, spectrum.total(problem.d) + problem.d * rounding(spectrum, ceiling), threshold
        )
    return ceiling


def rough_ceiling(problem: Problem, variables: Indices) -> float:
    """For many variables: guess the top eigenvalue, and confirm a little more by factorizing."""
    m, variables = len(variables), variables[problem.B.diagonal[variables] > 0]
    A, B = (unit_block(M, problem.B, variables) for M in (problem.A, problem.B))
    factor, order, rank, _ = lapack.dpstrf(B.T, tol=1e-12, lower=True)
    if rank < m and not is_flat_on_null_space(problem, 10 * tolerances.NULL_NOISE):
        return math.inf
    basis = np.ix_(order[:rank] - 1, order[:rank] - 1)
    A, B, factor = A[basis], B[basis], np.asfortranarray(factor[:rank, :rank])

    def whitened(v: np.ndarray) -> np.ndarray:
        v = solve_triangular(factor, v, lower=True, trans="T", check_finite=False)
        return solve_triangular(factor, A @ v, lower=True, check_finite=False)

    values = extreme_pairs(whitened, rank)[0]
    for pad in 0.02, 0.5:
        t = values[-1] + pad * np.abs(values).max()
        Q = t * B - A
        Q[np.diag_indices(rank)] -= m * m * tolerances.EPS * (abs(t) + np.abs(A.diagonal()))
        if is_definite(Q):
            return float(problem.d * t)
    return math.inf
