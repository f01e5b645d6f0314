"""The rational truth itself, on problems whose answers are known in closed form."""

import numpy as np
import pytest

import mio_sdr as ms
from tests import exact
from tests.truth import brute_force


def test_it_agrees_with_doubles_on_a_tame_problem():
    X, M = np.random.default_rng(0).standard_normal((2, 12, 4))
    problem = ms.SGEP(M.T @ M - 9 * np.eye(4), X.T @ X, 2)
    value, support = brute_force(problem)
    assert exact.optimum(problem) == (pytest.approx(value, rel=1e-10), support)
    exact.assert_true(problem, support, value, value + 1e-9)
    for objective, bound in (value, value - 1e-9), (value + 1e-5, 9), (value - 1e-5, 9):
        with pytest.raises(AssertionError):
            exact.assert_true(problem, support, objective, bound)


@pytest.mark.parametrize(
    ("slope", "curvature", "optimum", "unbounded"),
    [(0, 0, 1, False), (1e-9, 0, 1, True), (0, 1e-6, 499, True), (2e-3, -1e-6, 5, False)],
)
def test_a_null_direction_counts_when_it_plainly_curves(slope, curvature, optimum, unbounded):
    u, z = np.array([1, 1.0]), np.array([0.5, -0.5])
    A = np.outer(u, u) + slope * (np.outer(u, z) + np.outer(z, u)) + curvature * np.outer(z, z)
    problem = ms.SGEP(A, np.outer(u, u), 2)
    assert exact.optimum(problem)[0] == pytest.approx(optimum)
    assert exact.is_unbounded(problem) == unbounded
