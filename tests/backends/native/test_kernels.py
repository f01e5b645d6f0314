"""Each compiled test against its definition, in NumPy."""

from itertools import combinations

import numpy as np
import pytest
from mio_sdr.backends.native.nodes.variable_search import scan_space

from mio_sdr.backends.native.compiled import block_state, perspective, safe_sets, scans, screen
from mio_sdr.backends.native.nodes import perspective_diagonal

M = 11
SEEDS = pytest.mark.parametrize("seed", range(25))


def pencil(seed, strength=(0.1, 0.7)):
    """Q = C − zz' with a positive diagonal, and C."""
    rng = np.random.default_rng(seed)
    C = np.corrcoef(rng.standard_normal((M, 60)))
    z = rng.uniform(-1, 1, M) * rng.uniform(*strength)
    return C - np.outer(z, z), C


def violated(Q, s, among=range(M)):
    sets = combinations(among, min(s, len(among)))
    return [S for S in sets if np.linalg.eigvalsh(Q[np.ix_(S, S)])[0] <= 0]


def open_screen(slots, B=None):
    B = np.zeros((0, 0)) if B is None else B
    rows, least = np.zeros((0, M)), np.zeros((0, slots + 1))
    return screen.Screen(
        slots, rows, np.zeros(0), least, B, 0, 1e-14, np.zeros((M, M)), np.zeros(1)
    )


@SEEDS
@pytest.mark.parametrize("s", [2, 3])
def test_a_scan_finds_a_violated_set_exactly_when_there_is_one(seed, s):
    Q, path = pencil(seed, (0.5, 0.95))[0], np.zeros(3, np.intp)
    found, _ = scans.scan(Q, M, s, np.arange(M), path, 0, open_screen(s), scan_space(M))
    assert bool(found) == bool(violated(Q, s))
    assert not found or violated(Q, found, path[:found])


@SEEDS
@pytest.mark.parametrize("least", [-1e-11, 1e-11])
def test_a_scan_decides_what_single_precision_cannot(seed, least):
    rng, Q, path = np.random.default_rng(seed), np.eye(M), np.zeros(3, np.intp)
    three, axes = rng.permutation(M)[:3], np.linalg.qr(rng.standard_normal((3, 3)))[0]
    Q[np.ix_(three, three)] = axes * [least, 10 ** rng.uniform(-3, 0), 1] @ axes.T
    found, _ = scans.scan(Q, M, 3, np.arange(M), path, 0, open_screen(3), scan_space(M))
    assert set(path[:found]) == (set(three) if least < 0 else set())


@SEEDS
def test_the_cholesky_set_is_definite_and_maximal(seed):
    Q, danger = pencil(seed, (0.5, 0.95))[0], np.zeros(M)
    count = safe_sets.safe_by_cholesky(Q, M, danger, np.zeros((M, M)), np.zeros(1, np.intp))
    safe = np.flatnonzero(danger == safe_sets.SAFE).tolist()
    assert count == len(safe)
    assert not violated(Q, count, safe)
    assert all(violated(Q, M, [*safe, i]) for i in range(M) if i not in safe)


@SEEDS
def test_the_dominance_set_is_dominant_and_maximal(seed):
    Q, danger, s = pencil(seed)[0], np.zeros(M), 5
    scratch = np.zeros((M, s)), np.zeros((4, M)), np.zeros(M, np.intp)
    safe_sets.safe_by_dominance(Q, M, s, danger, *scratch)
    entries = np.abs(Q / np.sqrt(np.outer(Q.diagonal(), Q.diagonal()))) - np.eye(M)

    def dominant(S):
        return (np.sort(entries[np.ix_(S, S)])[:, 1 - s :].sum(axis=1) < 1).all()

    safe = np.flatnonzero(danger == safe_sets.SAFE).tolist()
    assert dominant(safe)
    assert not any(dominant([*safe, i]) for i in range(M) if i not in safe)


def test_the_perspective_bound_closes_only_safe_nodes_and_more_than_cholesky():
    beyond_cholesky = 0
    for seed in range(60):
        (Q, C), s = pencil(seed, (0.35, 0.7)), 4
        d, z = perspective_diagonal.split(Q, C, 1.0, refine=seed % 2)
        assert np.linalg.eigvalsh(Q + np.outer(z, z) - np.diag(d))[0] > 0
        scaled, (x, Nx, g, tops) = Q / np.sqrt(np.outer(d, d)), np.zeros((4, M))
        outcome, _ = perspective.relax(scaled, M, s, z / np.sqrt(d), x, Nx, g, tops)
        assert Nx == pytest.approx(scaled @ x - x)
        if outcome == perspective.CLOSED:
            assert not violated(Q, s)
            beyond_cholesky += bool(violated(Q, M))
    assert beyond_cholesky >= 5


@SEEDS
def test_weighted_gains_below_one_keep_the_joint_value_below_the_threshold(seed):
    rng = np.random.default_rng(seed)
    U, more, T = rng.standard_normal((5, 4)) * [4, 3, 1, 1], rng.standard_normal((3, 4)), np.eye(4)

    def total(rows):
        return np.linalg.eigvalsh(rows.T @ rows)[-2:].sum()

    assert block_state._sum_of_largest(U, 5, 2) == pytest.approx(total(U))
    block_state._weights(U, 5, 2, total(U) + 1, T)
    assert total(np.r_[U, more / np.linalg.norm(more @ T.T)]) < total(U) + 1


def test_dependence_is_told_from_near_dependence():
    X = np.random.default_rng(0).standard_normal((M, 50))
    X[3], X[4] = X[0] - X[1], X[0] + 1e-6 * X[4]
    known = open_screen(3, np.corrcoef(X))
    assert screen.is_dependent(known, np.array([0, 1, 3]), 3)
    assert not screen.is_dependent(known, np.array([0, 1, 4]), 3)
