"""Problems that rounding makes treacherous, and their truth in rational arithmetic.

The value of a support is the supremum of v'Av over v'Bv = 1, so it is at most t exactly when
tB − A is semidefinite there. That is decided here without rounding. Only a support on which B is
exactly singular leaves room for opinion, and the room given is a thousand times the product's.
"""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

import numpy as np

import mio_sdr as ms
from tests.truth import feasible_supports

_PLAIN_CURVATURE = Fraction(1, 10**9)
_BEYOND_ANY_VALUE = Fraction(2) ** 1000


def leaking_problem(seed):
    """B is exactly singular, some subsets nearly so, and A leaks 1e-16 to 1e-4 where B is 0."""
    rng = np.random.default_rng([seed, 1])
    return _posed(rng, *_leaking_pair(rng))


def huge_entry_problem(seed):
    """One entry of A is 1e6 to 1e15 times the rest, and the optimum seldom is."""
    rng = np.random.default_rng([seed, 2])
    if rng.random() < 0.4:
        A, B = _leaking_pair(rng)
        A, B = np.pad(A, (0, 1)), np.pad(B, (0, 1))
        B[-1, -1], huge = 1, len(A) - 1
    else:
        p = int(rng.integers(3, 7))
        X, M = rng.standard_normal((3 * p, p)), rng.standard_normal((p, p))
        A = [M + M.T, M @ M.T, np.diag(1 + 10 ** rng.uniform(-5, 0) * M[0])][rng.integers(3)]
        B, huge = np.eye(p) if rng.random() < 0.5 else X.T @ X / len(X), int(rng.integers(p))
    size, other, kind = 10 ** rng.uniform(6, 15), huge - 1, rng.integers(5)
    if kind == 0:  # A rule keeps the entry out of every support.
        A[huge, other] = A[other, huge] = size
        return _posed(rng, A, B, constraints=[ms.constraints.at_most(1, [huge, other % len(A)])])
    A[huge, huge] = size if kind == 1 else -size
    if kind == 2:  # The variable costs much, and yet adds about 1 to its neighbour.
        A[huge, other] = A[other, huge] = np.sqrt(size * rng.uniform(0.1, 3))
    return _posed(rng, A, B, exclude=[huge] if kind == 1 and rng.random() < 0.7 else [])


FAMILIES = {"leak": leaking_problem, "huge entry": huge_entry_problem}


def assert_true(problem, support, objective, bound):
    """No support exceeds ``bound``, and ``support`` is worth ``objective`` to seven digits."""
    assert not (above := supports_above(problem, bound)), f"{above} exceed {bound!r}"
    if support:
        slack = 1e-7 * abs(objective) + 1e-12 * _least_size(problem, support)
        assert not is_above(problem, support, objective + slack), f"{objective!r} is too low"
        assert not _is_at_most(problem, support, objective - slack), f"{objective!r} is too high"


def supports_above(problem, bound):
    """The feasible supports that exceed ``bound`` on any reading."""
    return [support for support in feasible_supports(problem) if is_above(problem, support, bound)]


def is_above(problem, support, t):
    """Whether the support exceeds t. A singular one must also curve plainly where B vanishes."""
    if t == math.inf:
        return False
    A, B = _blocks(problem, support)
    null = _null_space(B)
    if len(null) == len(B) or len(null) > 1:
        return False
    if t == -math.inf:
        return True
    for z in null:
        size = sum(z[i] ** 2 * (abs(A[i, i]) + abs(Fraction(t)) * B[i, i]) for i in range(len(z)))
        if abs(z @ A @ z) <= _PLAIN_CURVATURE * size:
            return False
    return not _is_semidefinite(Fraction(t) * B - A)


def is_unbounded(problem):
    """Whether some feasible support has no finite supremum, which alone excuses a refusal.

    One that slopes where B vanishes, and is held back by no more than rounding, counts too.
    """
    supports = list(feasible_supports(problem))
    return not all(_is_at_most(problem, s, _BEYOND_ANY_VALUE) for s in supports) or any(
        _is_all_but_unbounded(*_blocks(problem, s)) for s in supports
    )


def _is_all_but_unbounded(A, B):
    own = abs(A.diagonal()) + B.diagonal() * Fraction(1, 10**30)
    return any(
        z @ A @ z > -(own @ z**2) / 10**10 and ((A @ z) ** 2 > own * (own @ z**2) / 10**13).any()
        for z in _null_space(B)
    )


def optimum(problem):
    """(the least bound that `is_above` lets pass, the support that needs it), by bisection."""
    best, chosen = -(2.0**70), ()
    for support in feasible_supports(problem):
        if is_above(problem, support, best):
            low, high = math.asinh(best * 1e30), math.asinh(1e60)
            while high - low > 1e-12:
                middle = (low + high) / 2
                above = is_above(problem, support, math.sinh(middle) / 1e30)
                low, high = (middle, high) if above else (low, middle)
            best, chosen = math.sinh(high) / 1e30, support
    return (best if chosen else -math.inf), chosen


def _leaking_pair(rng):
    X = _singular_table(rng)
    B, rank, p = X.T @ X, *X.shape  # Exact: no sum needs more than 53 bits.
    null = np.array(_null_space(_rational(B)), float)
    z = rng.standard_normal(len(null)) @ null if rng.random() < 0.5 else null[0]
    z, u = z / np.linalg.norm(z), X.T @ rng.standard_normal(rank)
    M, noise = rng.standard_normal((rank, rank)), rng.standard_normal((p, p))
    inner = [0 * M, np.eye(rank) / 2, np.outer(M[0], M[0]), M + M.T][rng.integers(4)]
    leak, across = 10 ** rng.uniform(-16, -4), np.outer(u, z) + np.outer(z, u)
    leaks = [
        leak * np.outer(z, z),
        leak * across,
        leak * (noise + noise.T),
        np.sqrt(leak) * across - leak * np.outer(z, z),
    ]
    A = X.T @ inner @ X + leaks[rng.integers(4)]
    if rng.random() < 0.5:  # A lone variable that the others beat only through the leak.
        A, B = np.pad(A, (0, 1)), np.pad(B, (0, 1))
        A[-1, -1], B[-1, -1] = np.linalg.eigvalsh(inner)[-1] + 10 ** rng.uniform(-5, 0), 1
    return (A + A.T) / 2, B


def _singular_table(rng):
    """Columns of short binary fractions, no subset of which is near any sensible rank limit."""
    while True:
        rank = int(rng.integers(2, 4))
        p = rank + int(rng.integers(1, 3))
        X = rng.integers(-2, 3, (rank, p)).astype(float)
        if rng.random() < 0.85:
            near = X[:, 1] if rng.random() < 0.7 else X[:, 1] + X[:, 2]
            X[:, 0] = near + 2.0 ** -rng.integers(3, 21) * X[:, 0]
        X = X[:, rng.permutation(p)]
        if X.any(axis=0).all() and all(
            _has_plain_rank(X[:, list(columns)])
            for size in range(2, p + 1)
            for columns in combinations(range(p), size)
        ):
            return X


def _has_plain_rank(X):
    spread = np.linalg.svd(X / np.linalg.norm(X, axis=0), compute_uv=False) ** 2
    if (spread > 1e-13).all():
        return True
    return (spread > 1e-13).sum() == X.shape[1] - len(_null_space(_rational(X.T @ X)))


def _posed(rng, A, B, **rules):
    scale = 2.0 ** rng.integers(-20, 21, len(A)) if rng.random() < 0.2 else np.ones(len(A))
    scale = np.outer(scale, scale)
    return ms.SGEP(A * scale, B * scale, int(rng.integers(2, len(A) + 1)), **rules)


def _least_size(problem, support):
    """What a value near 0 is measured against: the second largest of the support's own values."""
    own = sorted(abs(problem.A[i, i]) / problem.B[i, i] for i in support)
    return own[-2:][0] or 1e-100


def _is_at_most(problem, support, t):
    A, B = _blocks(problem, support)
    return _is_semidefinite(Fraction(t) * B - A)


def _blocks(problem, support):
    rows = np.ix_(support, support)
    return _rational(problem.A[rows]), _rational(problem.B[rows])


_fraction = lru_cache(4096)(Fraction)
_rational = np.frompyfunc(_fraction, 1, 1)


def _is_semidefinite(Q):
    while len(Q):
        pivot, row = Q[0, 0], Q[0, 1:]
        if pivot < 0 or (pivot == 0 and row.any()):
            return False
        Q = Q[1:, 1:] - np.outer(row, row / pivot) if pivot else Q[1:, 1:]
    return True


def _null_space(B):
    """A basis, by eliminating in the semidefinite B and doing the same to the identity."""
    rows = np.c_[B, _rational(np.eye(len(B)))]
    for i in range(len(B)):
        if rows[i, i]:
            rows[i + 1 :] -= np.outer(rows[i + 1 :, i] / rows[i, i], rows[i])
    return [row[len(B) :] for row in rows if not row[: len(B)].any()]
