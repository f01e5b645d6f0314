"""Seeded constraints on w that floating point misjudges, and their truth in exact arithmetic.

The truth has no tolerance at all. So that it can be the only right answer, a row is drawn again if
some support breaks it by no more than the rounding of its fractional numbers could explain.
"""

import math
from fractions import Fraction

import numpy as np

import mio_sdr as ms
from tests import truth


def meets(constraint, support):
    total = sum(Fraction(constraint.coefficients.get(i, 0)) for i in support)
    return constraint.lower <= total <= constraint.upper


def feasible_supports(problem):
    return truth.feasible_supports(problem, meets)


def random_constraints(rng, p):
    """One or two constraints on 4 to about 12 variables, with coefficients from 1e-12 to 1e15."""
    return [_clear_constraint(rng, p) for _ in range(rng.integers(1, 3))]


def _clear_constraint(rng, p):
    kind = KINDS[rng.integers(len(KINDS))]
    while True:
        row = kind(rng, p).tolist()
        # The limit lies at, or just short of, the total of some support.
        some = rng.permutation(p)[: rng.integers(1, 5)]
        total = sum(Fraction(row[i]) for i in some)
        upper = total - Fraction(min(map(abs, row))) / 2 * int(rng.integers(2))
        lower = total if rng.random() < 0.25 and upper == total else -math.inf
        lower, upper = -_round_up(-lower), _round_up(upper)
        if rng.random() < 0.3:
            row, lower, upper = [-c for c in row], -upper, -lower
        if _is_clear(row, upper) and _is_clear([-c for c in row], -lower):
            return ms.Constraint(dict(enumerate(row)), lower, upper, kind.__name__)


def prohibitive(rng, p):
    row = rng.integers(1, 400, p) * rng.choice([1, 0.01, 1e-12])
    row[rng.integers(p)] = 10.0 ** rng.integers(8, 16)
    return row


def big_m(rng, p):
    row = rng.integers(1, 9, p).astype(float)
    row[rng.integers(p)] = rng.choice([-1, 1]) * 10.0 ** rng.integers(6, 16)
    return row


def cancelling(rng, p):
    row = rng.integers(-9, 10, p) * rng.choice([1, 2.0**-10, 1e-12])
    row[rng.permutation(p)[:4]] = np.array([1, -1, 1, -1]) * 10.0 ** rng.integers(6, 16)
    return row


def nearly_equal(rng, p):
    return 10.0 ** rng.integers(6, 16) + rng.integers(0, 9, p)


def every_scale(rng, p):
    row = 10 ** rng.uniform(-12, 15, p) * rng.choice([-1, 1, 1], p)
    return np.where(np.abs(row) > 100, np.rint(row), row)


def tiny(rng, p):
    return rng.uniform(-1, 3, p) * 1e-12


KINDS = [prohibitive, big_m, cancelling, nearly_equal, every_scale, tiny]


def _round_up(number):
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)


def _is_clear(row, limit):
    """Whether each support meets the row, or breaks it by over 1e-14 of its inexact numbers."""
    if limit == math.inf:
        return True

    def scaled(number):  # Every number here is a multiple of 2^-200.
        whole = number.is_integer() and abs(number) <= 2**53
        return int(math.ldexp(number, 200)), 0 if whole else int(math.ldexp(abs(number), 200))

    sums = [scaled(-limit)]
    for term, size in map(scaled, row):
        sums += [(excess + term, inexact + size) for excess, inexact in sums]
    return all(excess <= 0 or excess * 10**14 > inexact for excess, inexact in sums)
