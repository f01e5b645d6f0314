"""The native search under equalities and signs on v, against every face of every support."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import nnls
from sklearn.datasets import load_digits

import mio_sdr as ms
from mio_sdr.constraints import equality, signs, zero_sum
from tests import fuzz, loadings
from tests.backends.problems import model_3
from tests.backends.test_loadings import assert_solved

ALTERNATING = signs([1, -1] * 40)


@pytest.mark.parametrize("seed", [0, 30])
def test_it_agrees_with_brute_force(seed):
    statuses = set()
    for one in range(seed, seed + 30):
        problem = loadings.random_problem(one, 7, 5)
        with fuzz.strained() if one % 2 else nullcontext():
            result = ms.solve(problem, threads=1)
        assert_solved(problem, result)
        statuses.add(result.status)
    assert statuses == {"optimal", "infeasible"}


def test_a_limit_leaves_a_true_bound_and_a_checkpoint_goes_on(tmp_path):
    for seed in range(12):
        problem, path = loadings.random_problem(seed), tmp_path / str(seed)
        best = loadings.optimum(problem)
        with fuzz.strained():
            for limit in 1, 4, 16:
                bound = ms.solve(problem, node_limit=limit, checkpoint=path).bound
                assert bound >= best - 1e-10 * abs(best)
        assert_solved(problem, ms.solve(problem, checkpoint=path))


@pytest.mark.parametrize("rule", [zero_sum(range(7)), signs([1, -1] * 3 + [0])])
def test_runners_up(rule):
    problem = model_3(7).replace(constraints=rule)
    full = [value for support, value in loadings.values(problem).items() if len(support) == 3]
    found = [one.objective for one in ms.solve(problem, n_best=8).best]
    assert found == pytest.approx(sorted(full, reverse=True)[:8])


def test_the_tree_prunes_with_both_kinds():
    """Thousands of supports beat these optima when the constraint is left out."""
    problem = model_3(80, k=6)
    first = problem.B @ ms.solve(problem).vector
    for rule in zero_sum(range(80)), equality(first), ALTERNATING:
        result = ms.solve(problem.replace(constraints=rule))
        assert result.status == "optimal"
        assert result.statistics["suspects"] < 100


def test_too_many_equalities_are_infeasible_without_trying_each_support():
    rows = map(equality, np.random.default_rng(0).standard_normal((4, 80)))
    result = ms.solve(model_3(80).replace(constraints=rows))
    assert (result.status, result.statistics["suspects"] < 100) == ("infeasible", True)
    positive_and_zero_sum = [signs(np.ones(80)), zero_sum(range(80))]
    assert (
        ms.solve(model_3(80, 8).replace(constraints=positive_and_zero_sum)).status == "infeasible"
    )


def test_all_variables_with_signs_give_non_negative_least_squares():
    X, y, _ = ms.datasets.simulate(2, 100, 40)
    X, y = X - X.mean(axis=0), (y - y.mean()) / np.linalg.norm(y - y.mean())
    coefficients, residual = nnls(X, y)
    k = np.count_nonzero(coefficients)
    result = ms.solve(ms.problems.regression(X, y, k, constraints=signs(np.ones(40))))
    assert (result.status, result.objective) == ("optimal", pytest.approx(1 - residual**2))


def test_signs_in_pca():
    for seed in range(6):
        X, _, _ = ms.datasets.simulate(1, 12, 8, seed)
        rules = [signs(np.random.default_rng(seed).integers(-1, 2, 8)), zero_sum(range(8))]
        problem = ms.problems.pca(X, 4, constraints=rules[: 1 + seed % 2])
        with fuzz.strained():
            assert_solved(problem, ms.solve(problem))
    digits = ms.problems.pca(load_digits().data, 10, constraints=signs(np.ones(64)))
    result = ms.solve(digits)
    assert (result.status, result.statistics["suspects"] < 100) == ("optimal", True)


def test_signs_that_are_out_of_reach_leave_an_answer_and_a_bound(monkeypatch):
    problem = model_3(6, k=6).replace(constraints=signs([1, -1] * 3))
    monkeypatch.setattr("mio_sdr.core.signs._MOST_FACES", 1)
    result = ms.solve(problem)
    assert (result.status, result.stopped_by) == ("feasible", "failure")
    assert result.objective <= loadings.optimum(problem) <= result.bound


@pytest.mark.parametrize("ridge", [0, 0.1])
def test_a_wide_table_stays_in_factors(ridge):
    X, y, _ = ms.datasets.simulate(3, 8, 10)
    X[:, 9] = 1  # A constant, whose loading is free to balance the sum.
    for rules in [zero_sum(range(9))], [zero_sum(range(10))], [signs([1, -1] * 5)]:
        problem = ms.problems.regression(X, y, 4, ridge=ridge, constraints=rules)
        best = loadings.optimum(problem)
        with fuzz.strained():
            result = ms.solve(problem)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("distance", [1e-3, 1e-4, 1e-5, 1e-6])
def test_the_penalty_hides_no_difference_of_near_duplicates(distance):
    """Their contrast is y itself, though next to the penalty they look like one column."""
    X = np.random.default_rng(0).standard_normal((30, 8))
    y = X[:, 7].copy()
    X[:, 7] = X[:, 6] + distance * y
    with fuzz.strained():
        result = ms.solve(ms.problems.regression(X, y, 2, constraints=zero_sum(range(8))))
    assert (result.support, result.objective) == ((6, 7), pytest.approx(1, rel=1e-3))
