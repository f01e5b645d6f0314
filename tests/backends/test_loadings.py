"""Equalities and signs on v, against every face of every support."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import eigh
from scipy.optimize import nnls

import mio_sdr as ms
from mio_sdr.constraints import equality, signs, zero_sum
from mio_sdr.core.fingerprint import fingerprint
from mio_sdr.modeling.reader import read_model
from mio_sdr.problem import prepared
from tests import loadings
from tests.backends.problems import model_3
from tests.backends.test_every_backend import GENERIC, solve


def assert_solved(problem, result):
    best = loadings.optimum(problem)
    assert result.status == ("optimal" if best > -math.inf else "infeasible")
    assert result.objective == pytest.approx(best, rel=1e-6, abs=1e-12)
    if result.support:
        assert result.bound >= best - 1e-10 * abs(best)
        assert problem.is_feasible(result.support)
        loadings.assert_meets(problem, result)


def test_the_value_of_a_support():
    for seed in range(40):
        problem = loadings.random_problem(seed, 6, 6)
        for support, value in list(loadings.values(problem).items())[::-5]:
            assert problem.value(support) == pytest.approx(value, rel=1e-8, abs=1e-11)


def test_signs_on_a_large_support_give_non_negative_least_squares():
    X, y, _ = ms.datasets.simulate(2, 100, 40)
    problem = ms.problems.regression(X, y, 40, constraints=[signs(np.ones(40))])
    X, y = X - X.mean(axis=0), (y - y.mean()) / np.linalg.norm(y - y.mean())
    assert problem.value(range(40)) == pytest.approx(1 - nnls(X, y)[1] ** 2, rel=1e-12)


def test_the_tolerances_hide_no_better_vector():
    # The two rows differ in the twelfth digit, which leaves no vector.
    rows = [equality([1, 1]), equality([1, 1 + 1e-12])]
    assert ms.SGEP(np.eye(2), None, 2, constraints=rows).value([0, 1]) == -math.inf
    rows = [equality([0.1, 0.7]), equality([0.1 * 3, 0.7 * 3])]
    assert ms.SGEP(np.eye(2), None, 2, constraints=rows).value([0, 1]) == pytest.approx(1)
    # The faces with the signs differ by 1e-10, and the heavier entries belong to the worse one.
    a = np.array([0.6, 0.8, -(1 + 1e-10)])
    problem = ms.SGEP(np.outer(a, a), None, 3, constraints=[signs([1, 1, 1])])
    assert problem.value(range(3)) == pytest.approx(a[2] ** 2, rel=1e-14)


@pytest.mark.parametrize("backend", ["callbacks", "scip-callbacks", "highs", *GENERIC])
def test_the_other_backends_agree_with_brute_force(backend):
    for seed in range(8):
        problem = loadings.random_problem(seed, 5, 3, plain=True)
        assert_solved(problem, solve(problem, backend))


def test_a_model_states_them_in_any_form():
    problem, model = model_3(6), ms.build_model(model_3(6))
    v = model.v
    model.contrast = pyo.Constraint(expr=v[0] + 2 * v[1] == -v[2])
    model.down = pyo.Constraint(expr=-2 * v[0] >= 0)
    v[1].setlb(0)
    v[2].domain = pyo.NonPositiveReals
    v[3].fix(0)
    model.w[3].fix(1)
    rules = [equality([1, 2, 1]), signs([-1, 1, -1]), equality({3: 1})]
    assert not read_model(model).differences
    assert_solved(problem.replace(include=[3], constraints=rules), ms.solve(model, "callbacks"))
    assert model.contrast.slack() > -1e-12


def test_orthogonality_to_the_first_direction_gives_the_second():
    problem = model_3(6, k=6)
    later = problem.replace(constraints=[equality(problem.B @ ms.solve(problem).vector)])
    assert later.value(range(6)) == pytest.approx(eigh(problem.A, problem.B)[0][-2])


def test_the_fingerprint_tells_the_kinds_apart():
    kinds = ms.Constraint({0: 1, 1: 1}), equality([1, 1]), signs([1, 1])
    assert len({fingerprint(prepared(model_3(4).replace(constraints=one))) for one in kinds}) == 3


def test_signs_that_are_out_of_reach_end_the_solve_honestly(monkeypatch):
    monkeypatch.setattr("mio_sdr.core.signs._MOST_FACES", 1)
    result = ms.solve(model_3(6).replace(constraints=[signs([1, -1] * 3)]), "callbacks")
    assert (result.stopped_by, "out of reach" in str(result)) == ("failure", True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: ms.solve(p.replace(constraints=zero_sum([0, 1])), certify=True), "No certif"),
        (lambda p: p.replace(constraints=signs([1, 1]), d=2), "one direction"),
        (lambda p: p.replace(constraints=zero_sum([9])), "zero_sum has index 9"),
        (lambda p: equality(np.eye(2)), "one constraint for each row"),
        (lambda p: signs("+-"), "numbers"),
        (lambda p: ms.Constraint({0: 1}, upper=1, kind="equality"), "takes no limits"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ms.InputError, match=message):
        make(model_3(4))
