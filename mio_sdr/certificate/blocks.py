"""What holds for one set of variables, however singular B is there or uneven A.

A set is below t when Q = tB − A is positive definite on it, flat null directions of B apart.
Variable i has the weight w_i = |A_ii| + |t| B_ii, and Q is scaled so that every weight is near 1.
No tolerance therefore depends on an entry that the direction in question does not touch.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mio_sdr.certificate.precise import (
    EPS,
    Twofold,
    cholesky,
    is_definite,
    less_rounding,
    power_scale,
    product,
)
from mio_sdr.core.matrices import Floats

# These belong to the format, so they must not follow changes to the search.
_RANK = 64 * EPS
_FLAT_CURVATURE = 1e-12
_FLAT_SLOPE = 1e-6
_VALUE_DIGITS = 1e-9
_ROUNDED_ZERO = 4e-13

#: Rounding may put a direction on either side of a limit, so both sides are tried.
_RANK_ROOM = (2, 0.5)
_FLAT_ROOM = 4

_LEAST_WEIGHT = 2.0**-600
_MOST_BASES = 20_000


@dataclass(frozen=True)
class Reading:
    """Q on a set, with B taken as zero on ``null`` and the ``flat`` directions left out."""

    scale: Floats  #: a column; all else is in these units
    Q: Twofold
    null: Floats
    flat: Floats  #: orthonormal
    basis: Floats  #: orthonormal eigenvectors of Q among the directions that are left

    @cached_property
    def factor(self) -> Floats | None:
        """The Cholesky factor of Q in ``basis``, less its rounding; None if there is none."""
        return cholesky(less_rounding(self.Q.on(self.basis)))


@dataclass(frozen=True)
class Block:
    """The columns of A and B for a set of variables, with diag(B) near 1.

    Their first rows belong to the set. Any further rows belong to variables that may join it,
    towards which a direction must be flat too. ``own`` and ``variance`` are the two diagonals.
    """

    A: Floats
    B: Floats
    own: Floats
    variance: Floats

    @property
    def size(self) -> int:
        return self.A.shape[1]

    def eliminated(self, t: float) -> Floats | None:
        """Rows R, such that Q − R'R is the Schur complement on the others; None if not below t."""
        m = self.size
        for reading in self._readings(t):
            if reading.factor is not None:
                across = Twofold.pencil(
                    t, self.B[m:] * reading.scale.T, self.A[m:] * reading.scale.T
                )
                return np.linalg.solve(reading.factor, across.times(reading.basis).T)
        return None

    def count_flat(self, t: float) -> int:
        return next(self._readings(t)).flat.shape[1]

    def has_value(self, value: float) -> bool:
        """Whether the set is below a little more than ``value``, and not below a little less."""
        spread, m = self._spectrum[0], self.size
        least = spread[spread > self._rank_limit * min(_RANK_ROOM)].min(initial=1)
        loss = 16 * EPS * (m / np.sqrt(least) + 2.0**-20 / least)
        slack = (_VALUE_DIGITS + loss) * abs(value) + _LEAST_WEIGHT
        noise = (loss * least if value else m * _ROUNDED_ZERO) * np.abs(self.own[:m])
        for room in _FLAT_ROOM, 1, 1 / _FLAT_ROOM:
            above, below = (self._readings(value + s * slack, room, s * noise) for s in (1, -1))
            for upper, lower in zip(above, below, strict=True):
                if upper.factor is not None and not is_definite(lower.Q.on(lower.basis)):
                    return True
        return False

    def bounds_subsets(self, t: float) -> bool:
        """Whether every subset is below t.

        A flat direction cannot be ignored here: a nearly dependent subset moves far along it,
        and so magnifies whatever A leaks.
        """
        return any(
            reading.factor is not None and (not reading.flat.size or self._absorbs_leak(reading, t))
            for reading in self._readings(t)
        )

    def _absorbs_leak(self, reading: Reading, t: float) -> bool:
        """An independent subset has |b|² ≤ κ v'Bv, for v's coordinates b in the null space.

        So v'Qv > 0 there if, for some δ ≥ 0, v'Qv > δ (v'Bv − |b|² / κ) everywhere.
        """
        assert reading.factor is not None
        m, scale = self.size, reading.scale
        A, B = (M[:m] * scale * scale.T for M in (self.A, self.B))
        root = np.linalg.solve(reading.factor, reading.basis.T)
        top = np.linalg.eigvalsh(root @ product(B, root.T)).max(initial=0)
        if top <= 0:  # B vanishes, so no subset has a value.
            return not B.any()
        all_flat = reading.flat.shape == reading.null.shape
        reach = self._reach(reading.null.shape[1]) if all_flat else math.inf
        coordinates = self._dual(reading.null, scale)
        credit = coordinates @ coordinates.T / min(reach, 1 / (max(_RANK_ROOM) * _RANK))
        for share in 1 / 2, 7 / 8, 63 / 64:
            delta = t - (t - share / top)
            Q = Twofold.pencil(t - delta, B, A).plus(delta * credit)
            if is_definite(less_rounding(Q.on(np.linalg.eigh(Q.high + Q.low)[1]))):
                return True
        return False

    def _reach(self, nullity: int) -> float:
        """κ, from every way to make the set independent by leaving variables out; or infinity."""
        spread, axes = self._spectrum
        null, whitened = self._null(nullity), axes[:, nullity:] / np.sqrt(spread[nullity:])
        # Without rows that are at least this independent, what remains is below the rank limit.
        least = np.sqrt(_RANK / nullity) / (4 * self.size)
        involved = np.flatnonzero(np.linalg.norm(null, axis=1) > least)
        if spread[nullity - 1] > _RANK or math.comb(len(involved), nullity) > _MOST_BASES:
            return math.inf
        out = np.array(list(combinations(involved, nullity)))
        out = out[np.linalg.svd(null[out], compute_uv=False)[:, -1] > least]
        inverse, gram = np.linalg.inv(null[out]), whitened @ whitened.T
        reach = inverse @ gram[out[:, :, None], out[:, None]] @ inverse.transpose(0, 2, 1)
        return max(float(np.linalg.eigvalsh(reach).max(initial=0)), 1.0)

    def _readings(
        self, t: float, room: float = _FLAT_ROOM, shift: Floats | float = 0.0
    ) -> Iterator[Reading]:
        """Q + diag(shift), for each number of null directions that rounding leaves possible."""
        m, weights = self.size, np.abs(self.own) + abs(t) * self.variance + _LEAST_WEIGHT
        scale = power_scale(weights[:m])[:, None]
        A, B = self.A * scale.T, self.B[:m] * scale * scale.T
        exact = Twofold.pencil(t, B, A[:m] * scale).plus(np.diag(shift * scale[:, 0] ** 2))
        if not np.isfinite(exact.high + exact.low).all():
            raise np.linalg.LinAlgError
        counts = [int((self._spectrum[0] <= r * self._rank_limit).sum()) for r in _RANK_ROOM]
        for nullity in dict.fromkeys(counts):
            null = flat = self._null(nullity) * self._unit / scale
            Q, kept = exact, np.eye(m)
            if nullity:
                coordinates = self._dual(null, scale)
                Q = exact.plus(-t * coordinates @ (null.T @ product(B, null)) @ coordinates.T)
                flat = _flat(null, A, weights, scale, room)
                kept = np.linalg.qr(self._dual(flat, scale), "complete")[0][:, flat.shape[1] :]
            basis = kept @ np.linalg.eigh(kept.T @ (Q.high + Q.low) @ kept)[1]
            yield Reading(scale, Q, null, flat, basis)

    def _dual(self, directions: Floats, scale: Floats) -> Floats:
        """What gives the inner products with ``directions`` at diag(B) = 1."""
        return directions * (scale / self._unit) ** 2

    def _null(self, nullity: int) -> Floats:
        """An orthonormal basis at diag(B) = 1, cleared of the range in extra precision."""
        spread, axes = self._spectrum
        null, rest = axes[:, :nullity], axes[:, nullity:]
        for _ in range(2 if nullity else 0):
            residual = self._unit * product(self.B[: self.size], self._unit * null)
            apart = spread[nullity:] > 2 * spread[nullity - 1]
            null = null - rest @ ((apart / spread[nullity:])[:, None] * (rest.T @ residual))
        return null

    @cached_property
    def _unit(self) -> Floats:
        """What makes diag(B) = 1. A variable without variance is measured by A instead."""
        variance, own = self.variance[: self.size, None], self.own[: self.size, None]
        return 1 / np.sqrt(np.where(variance > 0, variance, np.abs(own) + _LEAST_WEIGHT))

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """Of B at a unit diagonal. Variables without variance come first, and stay unmixed."""
        varies = self.variance[: self.size] > 0
        B = self.B[: self.size] * self._unit * self._unit.T
        spread, axes = np.linalg.eigh(B[np.ix_(varies, varies)])
        padded = np.zeros((self.size, len(spread)))
        padded[varies] = axes
        return np.r_[np.zeros((~varies).sum()), spread], np.c_[
            np.eye(self.size)[:, ~varies], padded
        ]

    @cached_property
    def _rank_limit(self) -> float:
        """The eigenvalues of a large matrix carry more rounding than `_RANK` allows for."""
        return max(_RANK, EPS * max(8 * self._spectrum[0].max(initial=0), self.size))


def _flat(null: Floats, A: Floats, weights: Floats, scale: Floats, room: float) -> Floats:
    """The directions in ``null`` along which A, with its columns scaled, is level."""
    m = len(null)
    root = np.sqrt(weights[:m, None]) * scale
    # Combining the columns keeps them null, which taking the orthogonal factor would not.
    null = null @ np.linalg.inv(np.linalg.qr(root * null, "r"))
    slopes = product(A, null)
    curvature, rotation = np.linalg.eigh((scale * null).T @ slopes[:m])
    steepest = np.abs(slopes @ rotation / np.sqrt(weights)[:, None]).max(axis=0)
    flat = (np.abs(curvature) <= room * _FLAT_CURVATURE) & (steepest <= room * _FLAT_SLOPE)
    return null @ rotation[:, flat]
