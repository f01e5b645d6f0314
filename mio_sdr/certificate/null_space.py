"""Where B vanishes on a set of variables, and whether A is flat there."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mio_sdr.certificate.precise import EPS, product
from mio_sdr.core.matrices import Floats

# These belong to the format, so they must not follow changes to the search.
_RANK = 64 * EPS
_FLAT_CURVATURE = 1e-12
_FLAT_SLOPE = 1e-6

#: Rounding may put an eigenvalue on either side of the rank limit, so both sides are tried.
_RANK_ROOM = (2, 0.5)
_MOST_BASES = 20_000


@dataclass(frozen=True)
class Axes:
    """The eigenvectors of a block of B, once ``unit`` has made its diagonal 1."""

    B: Floats
    unit: Floats  #: a column

    @cached_property
    def nullities(self) -> list[int]:
        """The numbers of null directions that rounding leaves possible, the larger first."""
        spread = self._spectrum[0]
        # The eigenvalues of a large matrix carry more rounding than _RANK allows for.
        limit = max(_RANK, EPS * max(8 * spread.max(initial=0), len(spread)))
        return list(dict.fromkeys(int((spread <= room * limit).sum()) for room in _RANK_ROOM))

    @property
    def least(self) -> float:
        """The smallest eigenvalue that may count as more than zero."""
        return float(self._spectrum[0][self.nullities[-1] :].min(initial=1))

    def null(self, nullity: int) -> Floats:
        """An orthonormal basis at diag(B) = 1, cleared of the range in extra precision."""
        spread, axes = self._spectrum
        null, rest = axes[:, :nullity], axes[:, nullity:]
        for _ in range(2 if nullity else 0):
            residual = self.unit * product(self.B, self.unit * null)
            apart = spread[nullity:] > 2 * spread[nullity - 1]
            null = null - rest @ ((apart / spread[nullity:])[:, None] * (rest.T @ residual))
        return null

    def reach(self, nullity: int, may_enumerate: bool) -> float:
        """κ, such that on an independent subset |b|² ≤ κ v'Bv, for v's null coordinates b.

        The rank limit gives one. A smaller comes from trying every way to make the set
        independent by leaving variables out.
        """
        (spread, axes), general = self._spectrum, 1 / (max(_RANK_ROOM) * _RANK)
        null, whitened = self.null(nullity), axes[:, nullity:] / np.sqrt(spread[nullity:])
        # Unless the rows left out are at least this independent, the rest is still dependent.
        least = np.sqrt(_RANK / nullity) / (4 * len(null))
        involved = np.flatnonzero(np.linalg.norm(null, axis=1) > least)
        many = math.comb(len(involved), nullity) > _MOST_BASES
        if many or not may_enumerate or spread[nullity - 1] > _RANK:
            return general
        out = np.array(list(combinations(involved, nullity)))
        out = out[np.linalg.svd(null[out], compute_uv=False)[:, -1] > least]
        inverse, gram = np.linalg.inv(null[out]), whitened @ whitened.T
        reach = inverse @ gram[out[:, :, None], out[:, None]] @ inverse.transpose(0, 2, 1)
        return min(float(np.linalg.eigvalsh(reach).max(initial=1)), general)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """Variables without variance come first, and rounding does not mix them with others."""
        varies, m = self.B.diagonal() > 0, len(self.B)
        spread, axes = np.linalg.eigh((self.B * self.unit * self.unit.T)[varies][:, varies])
        padded = np.zeros((m, len(spread)))
        padded[varies] = axes
        return np.r_[np.zeros(m - len(spread)), spread], np.c_[np.eye(m)[:, ~varies], padded]


def flat_directions(null: Floats, A: Floats, weights: Floats, scale: Floats, room: float) -> Floats:
    """The directions in ``null`` along which A neither curves nor slopes, given their size.

    A has a row for each weight. Its columns, and so ``null``, are in the units of ``scale``.
    """
    m = len(null)
    # Combining the columns keeps them null, which taking the orthogonal factor would not.
    null = null @ np.linalg.inv(np.linalg.qr(np.sqrt(weights[:m, None]) * scale * null, "r"))
    slopes = product(A, null)
    curvature, rotation = np.linalg.eigh((scale * null).T @ slopes[:m])
    steepest = np.abs(slopes @ rotation / np.sqrt(weights)[:, None]).max(axis=0)
    flat = (np.abs(curvature) <= room * _FLAT_CURVATURE) & (steepest <= room * _FLAT_SLOPE)
    return null @ rotation[:, flat]
