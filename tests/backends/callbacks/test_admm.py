import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from scipy.linalg import eigh

import mio_sdr as ms
from mio_sdr import admm
from mio_sdr.problem import prepared
from tests.backends.callbacks import cases


def small(kind):
    A, B = cases.pair(kind, 6, np.random.default_rng(2))
    return ms.SGEP(A, B + np.eye(6), 2)


@pytest.mark.parametrize("step", ["exact", "linearized"])
@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (cases.simulated(p=8), {"n": 200}),
        (cases.simulated(model=4, p=8), {"zeta": 0.02}),
        (small("indefinite"), {}),
        (small("full rank"), {"zeta": 0.01}),
    ],
)
def test_converged_admm_reaches_the_one_piece_relaxation(problem, settings, step):
    solution = admm.solve(problem, step, steps=100_000, nu=2, **settings)
    assert solution.converged
    assert max(solution.primal_residual, solution.dual_residual) <= 1e-5
    truth = admm.relaxation(problem, **settings).solve(solver="CLARABEL")
    assert truth < -0.01
    assert solution.objective == pytest.approx(truth, rel=1e-4)


def test_without_a_penalty_the_relaxation_is_the_dense_problem():
    problem = small("low rank")
    values, vectors = eigh(problem.A, problem.B)
    solution = admm.solve(problem, "linearized", steps=100_000, zeta=0)
    assert -solution.objective == pytest.approx(values[-1], rel=1e-4)
    assert ms.Node.of(problem).value(solution.vector) == pytest.approx(values[-1], rel=1e-6)
    assert abs(np.corrcoef(solution.vector, vectors[:, -1])[0, 1]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("warm_start", [admm.screened, admm.linearized])
def test_the_start_does_not_depend_on_units(warm_start):
    problem, units = cases.simulated(p=10), np.logspace(-8, 8, 10)
    scale = np.outer(units, units)
    other = ms.SGEP(1e6 * problem.A * scale, problem.B * scale, 3)
    plain, scaled = (np.abs(warm_start(ms.Node.of(one))) for one in (problem, other))
    assert scaled * units == pytest.approx(plain, abs=1e-3)
    assert set(np.argsort(-plain)[:3]) == {0, 1, 2}


def test_the_working_set_holds_the_included_and_the_strongest():
    node = ms.Node.of(cases.simulated(p=40), include=[39], exclude=[0])
    assert admm.solve(node, size=3).variables.tolist() == [1, 2, 39]


def test_a_penalty_that_leaves_nothing_gives_no_start_and_no_harm():
    problem = cases.simulated(p=10)
    solution = admm.solve(problem, zeta=10)
    assert solution.vector is None
    assert solution.converged
    callbacks = ms.Callbacks(warm_start=lambda node: admm.screened(node, zeta=10))
    assert ms.solve(problem, "rifle", callbacks=callbacks).support == (0, 1, 2)


@pytest.mark.parametrize("seed", range(2 * len(cases.KINDS)))
def test_the_default_start_serves_every_kind_of_problem(seed):
    problem = cases.problem(seed, constrained=seed >= len(cases.KINDS))
    result = ms.solve(problem, "callbacks", warm_start="admm")
    assert result.objective == pytest.approx(
        ms.solve(problem, "callbacks", callbacks=cases.QUICK).objective, rel=1e-6
    )


@pytest.mark.parametrize("backend", ["native", "callbacks", "rifle"])
def test_the_admm_start_is_the_first_incumbent_of_any_backend(backend):
    result = ms.solve(cases.simulated(model=1, p=40), backend, warm_start="admm", threads=1)
    assert result.support == (0, 1, 2)
    assert result.trace[0].objective == result.objective


def test_the_seed_forms_no_full_matrix_of_wide_data():
    problem = cases.simulated(model=1, n=100, p=3000)
    result = ms.solve(problem, "rifle", warm_start="admm", time_limit=0)
    assert len(result.support) == 3
    assert "full" not in vars(prepared(problem).A) | vars(prepared(problem).B)


def test_ctrl_c_inside_scs_is_not_lost(monkeypatch):
    monkeypatch.setattr(SCS, "solve_via_data", lambda *_, **__: {"info": {"status_val": -5}})
    result = ms.solve(cases.simulated(), "callbacks")
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")


@pytest.mark.parametrize(
    "settings",
    [{"step": "fast"}, {"steps": 0}, {"zeta": -1}, {"nu": 0}, {"n": 0}, {"size": 0}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ms.InputError, match=next(iter(settings))):
        admm.solve(cases.simulated(), **settings)
