"""Small problems of every awkward kind, from a seed."""

import numpy as np

import mio_sdr as ms

KINDS = (
    "low rank", "full rank", "indefinite", "negative", "zero", "A = B", "identity", "duplicate",
    "constant", "wide", "indicators", "ties",
)  # fmt: skip
#: Skips CVXPY, which would take most of the time on problems this small.
QUICK = ms.Callbacks(warm_start=ms.admm.linearized)


def pair(kind, p, rng):
    n = p - 2 if kind == "wide" else 3 * p
    X = rng.standard_normal((n, p)) @ (np.eye(p) + 0.4 * rng.standard_normal((p, p)))
    if kind == "duplicate":
        X[:, 1] = -2 * X[:, 0]
    if kind == "constant":
        X[:, rng.integers(p)] = 0
    if kind == "indicators":
        X[:, 2] = -X[:, 0] - X[:, 1]
    L = X.T @ rng.standard_normal((n, p + 1 if kind in ("full rank", "negative") else 2)) / n
    A, B = L @ L.T, X.T @ X / n
    if kind == "indefinite":
        A = rng.standard_normal((p, p))
        A += A.T
    if kind == "ties":
        A = np.ones((p, p))
    A = {"negative": -A, "zero": 0 * A, "A = B": B}.get(kind, A)
    return A, np.eye(p) if kind in ("identity", "ties") else B


def problem(seed, constrained=False):
    rng = np.random.default_rng(seed)
    p = int(rng.integers(4, 8))
    A, B = pair(KINDS[seed % len(KINDS)], p, rng)
    units = 10 ** rng.uniform(-8, 8, p) if rng.random() < 0.5 else np.ones(p)
    order, k = rng.permutation(p).tolist(), int(rng.integers(1, p + 1))
    return ms.SGEP(
        A * np.outer(units, units),
        B * np.outer(units, units),
        k,
        include=order[: rng.integers(2)],
        exclude=order[p - rng.integers(3) :],
        constraints=[constraint(p, rng) for _ in range(rng.integers(1, 4) * constrained)],
    )


def constraint(p, rng):
    some = rng.choice(p, 3, replace=False).tolist()
    signs = dict(enumerate(rng.integers(-2, 3, p).tolist()))
    choices = [
        ms.constraints.budget(rng.uniform(0, 1, p), rng.uniform(0, 2)),
        ms.constraints.at_most(1, some),
        ms.constraints.at_least(int(rng.integers(1, 4)), some),
        ms.constraints.requires(*some[:2]),
        ms.Constraint(signs, lower=1, upper=1),
    ]
    return choices[rng.integers(len(choices))]


def simulated(model=3, n=200, p=20, k=3, seed=0):
    X, y, _ = ms.datasets.simulate(model, n, p, seed)
    return ms.SGEP.from_data(X, y, k)


def slack(value):
    """The rounding of the brute-force truth."""
    return 1e-9 * max(abs(value), 1e-3) if np.isfinite(value) else 0
