"""Independent truths for the tests: brute force, and the problems whose optima are known."""

from itertools import combinations

import numpy as np
from scipy.linalg import eigh


def value(A, B, support, d=1):
    """The sum of the d largest eigenvalues on a support, over the range of B."""
    ix = np.ix_(support, support)
    A, B = A[ix], np.eye(len(support)) if B is None else B[ix]
    scale = 1 / np.sqrt(np.where(B.diagonal() > 0, B.diagonal(), 1))
    spread, axes = eigh(B * np.outer(scale, scale))
    W = scale[:, None] * axes[:, spread > 1e-11] / np.sqrt(spread[spread > 1e-11])
    return eigh(W.T @ A @ W, eigvals_only=True)[-d:].sum() if W.size else -np.inf


def nearly_meets(constraint, support):
    total = sum(constraint.coefficients.get(i, 0) for i in support)
    return constraint.lower - 1e-9 <= total <= constraint.upper + 1e-9


def feasible_supports(problem, meets=nearly_meets):
    grouped = {i for group in problem.groups for i in group}
    units = [*problem.groups, *((i,) for i in range(problem.p) if i not in grouped)]
    for size in range(1, min(problem.k, len(units)) + 1):
        for chosen in combinations(units, size):
            support = {i for unit in chosen for i in unit}
            if (
                support >= set(problem.include)
                and not support & set(problem.exclude)
                and all(meets(constraint, support) for constraint in problem.constraints)
            ):
                yield tuple(sorted(support))


def brute_force(problem):
    """(optimum, support) by trying everything; (-inf, ()) for an infeasible problem."""
    scored = ((value(problem.A, problem.B, s, problem.d), s) for s in feasible_supports(problem))
    return max(scored, default=(-np.inf, ()))
