"""Formulations that users write: right ones, wrong ones and malformed ones."""

import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import mio_sdr as ms
from tests.backends.problems import model_3
from tests.modeling.test_formulations import assert_loaded
from tests.truth import brute_force

PROBLEM = model_3(4, k=2)
OPTIMUM, SUPPORT = brute_force(PROBLEM)


def lifted(problem, shrink=1.0, scale=1.0):
    """With a variable V for each product, which only its equality defines."""
    P, M = range(problem.p), shrink * np.linalg.inv(problem.B).diagonal() ** 0.5
    m = pyo.ConcreteModel()
    m.v, m.w = pyo.Var(P, bounds=lambda _, i: (-M[i], M[i])), pyo.Var(P, domain=pyo.Binary)
    m.V = pyo.Var(P, P)
    m.products = pyo.Constraint(P, P, rule=lambda m, i, j: m.V[i, j] == m.v[i] * m.v[j])
    m.unit = pyo.Constraint(expr=sum(problem.B[ij] * m.V[ij] for ij in m.V) == 1)
    m.link = pyo.Constraint(P, (-1, 1), rule=lambda m, i, s: s * m.v[i] <= M[i] * m.w[i])
    value = sum(problem.A[ij] * m.V[ij] for ij in m.V)
    m.objective = pyo.Objective(expr=scale * value, sense=pyo.maximize)
    return m


def changed(change):
    def mine(problem):
        model = lifted(problem)
        change(model)
        return model

    return mine


@pytest.mark.parametrize("backend", ["native", "scip"])
def test_the_answer_reaches_every_variable(backend):
    problem = PROBLEM.replace(exclude=[SUPPORT[0]])
    model = ms.build_model(problem, lifted)
    result = ms.solve(model, backend)
    assert (result.status, result.support) == ("optimal", brute_force(problem)[1])
    assert_loaded(model, result)


def test_it_may_extend_a_built_in_one():
    def with_a_cut(problem):
        model = ms.build_model(problem, "perspective")
        model.cut = pyo.Constraint(expr=model.objective.expr <= 1)
        return model

    model = ms.build_model(PROBLEM.replace(groups=[[0, 1]]), with_a_cut)
    model.k = 1
    result = ms.solve(model)
    assert result.support == (0, 1)
    assert_loaded(model, result)
    assert ms.solve(PROBLEM, "scip", formulation=with_a_cut).status == "optimal"


def test_it_may_state_the_cardinality_itself():
    def add(m):
        m.cardinality = pyo.Constraint(expr=sum(m.w.values()) <= 2)

    assert ms.solve(ms.build_model(PROBLEM, changed(add))).support == SUPPORT


WRONG = {
    "M too small": partial(lifted, shrink=0.45),
    "too high": partial(lifted, scale=1.05),
    "too low": partial(lifted, scale=0.999),
    "no links": changed(lambda m: m.link.deactivate()),
    "a false cut on w": changed(lambda m: m.w[SUPPORT[0]].fix(0)),
    "infeasible": changed(lambda m: m.v[0].setlb(100)),
    "unbounded": changed(lambda m: m.products.deactivate()),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_optimum_is_caught_and_never_called_optimal(name):
    (row,) = ms.compare(PROBLEM, ["scip"], formulations={name: WRONG[name]}).itertuples()
    assert (row.status, row.contradiction) == ("feasible", True)
    assert "is wrong" in row.note
    assert row.objective <= OPTIMUM + 1e-12 <= row.bound


def test_solve_does_not_believe_a_wrong_one_either():
    result = ms.solve(PROBLEM, "scip", formulation=WRONG["M too small"])
    assert (result.status, result.bound > OPTIMUM) == ("feasible", True)
    assert "lifted(shrink=0.45) is wrong" in str(result)


@pytest.mark.parametrize(
    ("formulation", "message"),
    [
        (changed(lambda m: m.del_component("v")), "has no variable v"),
        (changed(lambda m: m.del_component("w")), "has no variable w"),
        (changed(lambda m: setattr(m.w, "domain", pyo.Reals)), "not binary"),
        (changed(lambda m: m.objective.deactivate()), "0 active objectives"),
        (changed(lambda m: m.objective.set_sense(pyo.minimize)), "minimizes"),
        (lambda problem: lifted(model_3(3)), "from 0 to 3"),
        (lambda problem: None, "returned NoneType"),
        (lambda model, problem: model, "must take one argument"),
    ],
)
def test_a_malformed_one_is_told_what_is_required(formulation, message):
    with pytest.raises(ms.InputError, match=f"{message}.*direction v and the binary selection w"):
        ms.build_model(PROBLEM, formulation)


def test_a_model_that_the_release_pickled_still_solves():
    model = pickle.loads((Path(__file__).parents[1] / "stored" / "model-0.1.0.pickle").read_bytes())
    result = ms.solve(model)
    assert result.support == (0, 1)
    assert_loaded(model, result)
