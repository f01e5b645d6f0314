"""Directions on which B vanishes: whether A is flat there, and what leaving them out can hide.

All vectors are in units where diag(B) is 1, or near it. docs/numerics.md gives the arguments.
"""

import math
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from mio_sdr.core import tolerances
from mio_sdr.core.matrices import Floats

_MOST_CHOICES = 5000  # of variables to leave out of one dependence
_UNRELATED = 1e-13  # an entry of the projection on the null space that is only rounding

#: On variables that count as independent, |v|² is at most this many times v'Bv, with room for
#: the rounding of their least eigenvalue.
LONGEST = 1.5 / tolerances.RANK


def are_flat(slopes: Floats, curvature: Floats, weights: Floats, size: Floats) -> NDArray[np.bool_]:
    """For each direction z, given the column Az, z'Az, a weight for each row, and Σ w_i z_i²."""
    steepest = (np.abs(slopes) / np.sqrt(weights)[:, None]).max(axis=0, initial=0)
    return (steepest <= tolerances.NULL_SLOPE * np.sqrt(size)) & (
        np.abs(curvature) <= tolerances.NULL_CURVATURE * size
    )


def weights_of(own: Floats, level: float) -> Floats:
    """What a variable's entries of A are measured against: its own, and a value of the problem."""
    return np.abs(own) + abs(level) + 1e-180


def longest_reach(basis: Floats, null: Floats) -> float:
    """A bound on |null' v|² over the vectors with v'Bv = 1 on any subset of the variables.

    ``basis`` whitens the range, and ``null`` is orthonormal. An independent subset leaves out as
    many variables of each dependence as it has null directions, and v = 0 there fixes null' v.
    """
    projection, total = null @ null.T, float((basis**2).sum())
    # Leaving out variables that take less part than this leaves the rest dependent.
    least = np.sqrt(tolerances.RANK / null.shape[1]) / (8 * len(null))
    involved = np.flatnonzero(projection.diagonal() > least**2)
    related = np.abs(projection[np.ix_(involved, involved)]) > _UNRELATED
    count, labels = connected_components(related)
    for members in (involved[labels == label] for label in range(count)):
        axes, sizes, _ = np.linalg.svd(null[members], full_matrices=False)
        own = axes[:, sizes > 0.5]
        if not own.size or math.comb(*own.shape) > _MOST_CHOICES:
            return LONGEST
        out = np.array(list(combinations(range(len(own)), own.shape[1])))
        out = out[np.linalg.svd(own[out], compute_uv=False)[:, -1] > least]
        inverse, gram = np.linalg.inv(own[out]), basis[members] @ basis[members].T
        lengths = inverse @ gram[out[:, :, None], out[:, None]] * inverse
        total += lengths.sum(axis=(1, 2)).max(initial=0)
    return min(2 * total, LONGEST)
