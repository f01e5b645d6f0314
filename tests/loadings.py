"""Seeded equalities and signs on v, and their truth by trying every face of every support."""

from itertools import combinations

import numpy as np
from scipy.linalg import eigh, null_space

import mio_sdr as ms
from tests.truth import feasible_supports


def cone(problem):
    """The matrix of the equalities, and a row for each constraint on signs."""
    rows = {"equality": [], "signs": []}
    for one in problem.constraints:
        if one.kind in rows:
            rows[one.kind].append([one.coefficients.get(i, 0) for i in range(problem.p)])
    return [np.reshape(found, (-1, problem.p)) for found in rows.values()]


def face_value(problem, face):
    C, signs = cone(problem)
    face = list(face)
    variance = problem.B.diagonal()[face]
    unit = np.where(variance, variance, 1) ** -0.5
    N = unit[:, None] * (null_space(C[:, face] * unit, 1e-11) if len(C) else np.eye(len(face)))
    A, B = (N.T @ M[np.ix_(face, face)] @ N for M in (problem.A, problem.B))
    if not len(A):
        return -np.inf
    spread, axes = eigh(B)
    W = axes[:, spread > 1e-11] / np.sqrt(spread[spread > 1e-11])
    if not W.size:
        return -np.inf
    values, vectors = eigh(W.T @ A @ W)
    agreement = np.sign(signs[:, face]) * (N @ W @ vectors[:, -1] / unit)
    if (agreement > 1e-12).any() and (agreement < -1e-12).any():
        return -np.inf
    return values[-problem.d :].sum()


def values(problem):
    """The value of every feasible support."""
    without = problem.replace(constraints=[c for c in problem.constraints if c.kind == "selection"])
    known, found = {}, {}
    for support in feasible_supports(without):
        faces = [f for size in range(len(support)) for f in combinations(support, size + 1)]
        known |= {face: face_value(problem, face) for face in faces if face not in known}
        found[support] = max(known[face] for face in faces)
    return found


def optimum(problem):
    return max(values(problem).values(), default=-np.inf)


def assert_meets(problem, result):
    C, signs = cone(problem)
    sd = np.sqrt(problem.B.diagonal())
    for v in result.vectors[: np.count_nonzero(result.vectors.any(axis=1))]:
        assert (abs(C @ v) <= 1e-12 * abs(C / sd).max(axis=1, initial=0) * abs(v * sd).max()).all()
        assert (signs * v >= 0).all()
        assert abs(v @ problem.B @ v - 1) < 1e-8
        assert set(np.flatnonzero(v)) <= set(result.support)
    total = sum(v @ problem.A @ v for v in result.vectors)
    assert abs(total - result.objective) <= 1e-8 * max(abs(total), 1e-3)


def random_problem(seed, p=7, most=4, plain=False):
    """``plain``: without groups or joint directions, which some backends refuse."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([30, 30, 30, 4]))
    X = rng.standard_normal((n, p)) @ (np.eye(p) + 0.4 * rng.standard_normal((p, p)))
    if rng.random() < 0.15:
        X[:, 1] = X[:, 0]
    elif rng.random() < 0.15:
        X -= X.mean(axis=1, keepdims=True)  # as for compositions
    B, rank = X.T @ X / n, np.linalg.matrix_rank(X)
    L = X.T @ rng.standard_normal((n, rng.choice([1, 2, p]))) / n
    shape = rng.choice(["kernel", "kernel", "indefinite", "negative"]) if rank == p else "kernel"
    G = rng.standard_normal((p, p))
    A = {"kernel": L @ L.T, "indefinite": G + G.T, "negative": -L @ L.T - B}[shape]
    unit = 10 ** rng.uniform(-4, 4, p) if rng.random() < 0.3 else np.ones(p)
    on_v = [
        ms.constraints.equality(unit),
        ms.constraints.equality(rng.integers(-1, 2, p) * unit),
        ms.constraints.equality(rng.standard_normal(p) * unit),
        ms.constraints.signs(rng.choice([-1, 1], p)),
        ms.constraints.signs(rng.choice([-1, 0, 1], p)),
        ms.constraints.signs(np.ones(p)),
    ]
    chosen = [on_v[i] for i in rng.permutation(6)[: rng.choice([1, 1, 2, 3])]]
    a, b, c, d = rng.permutation(p)[:4].tolist()
    on_w = [ms.constraints.at_least(1, [a, b]), ms.constraints.at_most(1, [b, c, d])]
    joint = not plain and shape == "kernel" and all(one.kind != "signs" for one in chosen)
    return ms.SGEP(
        A * np.outer(unit, unit),
        B * np.outer(unit, unit),
        int(rng.integers(1, most + 1)),
        include=[a] if rng.random() < 0.2 else [],
        groups=[[c, d]] if not plain and rng.random() < 0.2 else None,
        constraints=chosen + [one for one in on_w if rng.random() < 0.2],
        d=2 if joint and rng.random() < 0.3 else 1,
    )
