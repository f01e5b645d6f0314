"""Seeded problems for the suite that runs on every backend, and a 60-digit truth for hard ones."""

import mpmath
import numpy as np

import mio_sdr as ms
from tests.truth import feasible_supports


def model_3(p, k=3):
    X, y, _ = ms.datasets.simulate(3, 200, p)
    return ms.SGEP.from_data(X, y, k)


def pair(X, rng, rank=2):
    """(A, B) from the same table, as a kernel builds them."""
    X = X - X.mean(axis=0)
    signal = (X / (X.std(axis=0) + (X.std(axis=0) == 0)))[:, :rank]
    responses = np.linalg.qr(signal + rng.standard_normal(signal.shape))[0]
    L = X.T @ responses
    return L @ L.T / len(X), X.T @ X / len(X)


def table(rng, p, n=30):
    return rng.standard_normal((n, p)) @ (np.eye(p) + 0.3 * rng.standard_normal((p, p)))


def random_problem(seed, p=6, k=2, constrained=False):
    rng = np.random.default_rng(seed)
    A, B = pair(table(rng, p), rng)
    if seed % 3:
        G = rng.standard_normal((p, p))
        A = G + G.T if seed % 3 == 1 else G @ G.T
    if not constrained:
        return ms.SGEP(A, None if seed % 4 == 3 else B, k)
    a, b, c, d, e = rng.permutation(p)[:5].tolist()
    menu = [
        ms.constraints.budget(rng.integers(1, 6, p), int(rng.integers(2, 8))),
        ms.constraints.at_most(1, [a, b, c]),
        ms.constraints.at_least(int(rng.integers(1, 3)), [b, c, d]),
        ms.constraints.requires(c, e),
        ms.Constraint({a: 1, d: -1}, 0, 0),
        ms.Constraint(dict(enumerate(rng.standard_normal(p))), -0.5, 0.5),
    ]
    constraints = [one for one in menu if rng.random() < 0.5]
    return ms.SGEP(A, B, k, [a][: seed % 5 == 0], [e][: seed % 4 == 0], constraints=constraints)


def hard_pairs(seed, p=5):
    """The pairs (A, B) on which floating point goes wrong, by name."""
    rng = np.random.default_rng(seed)
    X, G = table(rng, p), rng.standard_normal((p, p))
    A, B = pair(X, rng)
    units = np.outer(*[np.logspace(-8, 8, p)] * 2)
    axes = np.linalg.qr(G)[0]
    noise = rng.standard_normal(len(X))
    levels = np.eye(3)[np.arange(len(X)) % 3]

    def with_last(column):
        return pair(np.c_[X[:, :-1], column], rng)

    return {
        "column scales": (A * units, B * units),
        "cond 1e13": (A, axes * np.logspace(0, -13, p) @ axes.T),
        "cond 1e5": (A, axes * np.logspace(0, -5, p) @ axes.T),
        "duplicate": with_last(-3 * X[:, 0]),
        "near duplicate": with_last(X[:, 0] + 1e-6 * noise),
        "close pair": with_last(X[:, 0] + 1e-2 * noise),
        "constant column": with_last(np.zeros(len(X))),
        "indicators": pair(np.c_[levels, X[:, 3:]], rng),
        "k above the rank": pair(X[:3], rng, rank=1),
        "singular B, full A": (G @ G.T, X[: p - 1].T @ X[: p - 1]),
        "A = 0": (0 * A, B),
        "A = B": (B, B),
        "negative definite": (-G @ G.T - 0.1 * np.eye(p), B),
        "ties": (np.ones((p, p)), np.eye(p)),
        "optimum 0": (-np.diag(np.arange(p)), np.eye(p)),
        "tiny objective": (1e-14 * A, B),
        "huge objective": (1e22 * A, B),
        "small beside large": (np.diag([-1e4] + [0] * (p - 1)) + 1e-3 * A, B),
    }


def exact_optimum(problem):
    """Brute force in 60 digits, over the range of B to the package's rank tolerance."""
    with mpmath.workdps(60):
        return float(max(_exact_value(problem, s) for s in feasible_supports(problem)))


def _exact_value(problem, support):
    ix = np.ix_(support, support)
    A, B = mpmath.matrix(problem.A[ix].tolist()), mpmath.matrix(problem.B[ix].tolist())
    unit = mpmath.diag([1 / mpmath.sqrt(B[i, i] or 1) for i in range(B.rows)])
    spread, axes = mpmath.eigsy(unit * B * unit)
    kept = [axes[:, i] / mpmath.sqrt(spread[i]) for i in range(B.rows) if spread[i] > 2.0**-46]
    if not kept:
        return -mpmath.inf
    W = unit * mpmath.matrix([list(column) for column in kept]).T
    return max(mpmath.eigsy(W.T * A * W, eigvals_only=True))
