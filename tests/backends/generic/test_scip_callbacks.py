import re

import pytest

import mio_sdr as ms
from tests.backends.problems import model_3
from tests.truth import brute_force

PROBLEM = model_3(14, k=5)
OPTIMUM = brute_force(PROBLEM)[0]


def solve(tee=False, node_limit=None, **pieces):
    callbacks = ms.Callbacks(warm_start=None, **pieces)
    return ms.solve(PROBLEM, "scip-callbacks", callbacks=callbacks, tee=tee, node_limit=node_limit)


def logged(log, name):
    return float(re.search(rf"{name} +: (\S+)", log)[1])


def test_scips_own_log_is_true_at_the_end(capfd):
    result = solve(tee=True)
    log = capfd.readouterr().out
    assert "optimal solution found" in log
    assert logged(log, "Primal Bound") == pytest.approx(OPTIMUM)
    assert logged(log, "Dual Bound") == pytest.approx(OPTIMUM)
    assert logged(log, "Solving Nodes") == result.nodes > 1


def test_scips_own_log_is_true_at_a_limit(capfd):
    result = solve(tee=True, node_limit=3)
    log = capfd.readouterr().out
    assert "node limit reached" in log
    assert logged(log, "Primal Bound") == pytest.approx(result.objective)
    assert OPTIMUM < logged(log, "Dual Bound") == pytest.approx(result.bound)


@pytest.mark.parametrize("select", [ms.selection.best_first, ms.selection.depth_first])
@pytest.mark.parametrize("branch", [ms.branching.diagonal_ratio, ms.branching.free_eigenvector])
@pytest.mark.parametrize("lower", [[], [ms.bounds.lb2]])
def test_every_rule_is_used_and_finds_the_optimum(lower, branch, select):
    result = solve(lower=lower, branch=branch, select=select)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(OPTIMUM)
    assert all(row["calls"] for row in result.statistics["callbacks"] if row["role"] != "upper")


def test_without_bounds_it_enumerates():
    problem = model_3(7)
    result = ms.solve(problem, "scip-callbacks", callbacks=ms.Callbacks(upper=[], lower=[]))
    assert (result.status, result.support) == ("optimal", brute_force(problem)[1])


def test_the_admm_seeds_it_by_default():
    rows = ms.solve(PROBLEM, "scip-callbacks").statistics["callbacks"]
    assert [row["calls"] for row in rows if row["role"] == "warm_start"] == [1]


@pytest.mark.parametrize("role", ["branch", "select"])
def test_an_exception_inside_scip_reaches_the_caller(role):
    with pytest.raises(ZeroDivisionError):
        solve(**{role: lambda *_: 1 / 0})


def test_ctrl_c_inside_a_callback_proves_nothing_false():
    def interrupted(node):
        raise KeyboardInterrupt

    result = solve(lower=[], branch=interrupted)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert result.bound >= OPTIMUM


def test_an_invalid_bound_is_named():
    def wishful(node):
        return 0.0 if len(node.included) else ms.bounds.ub1(node)

    with pytest.raises(ms.CallbackError, match="wishful"):
        solve(upper=[wishful])
