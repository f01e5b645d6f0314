from dataclasses import replace

import numpy as np
import pytest

import mio_sdr as ms
from tests.backends.callbacks import cases
from tests.truth import brute_force

PROBLEM = cases.simulated(model=2, p=8)
OPTIMUM, SUPPORT = brute_force(PROBLEM)


def solve(**pieces):
    return ms.solve(PROBLEM, "callbacks", callbacks=replace(cases.QUICK, **pieces))


def test_a_users_own_pieces_run_the_whole_search():
    result = solve(
        upper=[lambda node: node.problem.value(node.allowed)],
        lower=[lambda node: node.allowed[:3]],
        branch=lambda node: node.free[-1],
        select=lambda nodes, bounds: min(range(len(nodes)), key=lambda i: nodes[i].slots),
        warm_start=None,
    )
    assert (result.status, result.support) == ("optimal", SUPPORT)


def test_no_bounds_at_all_is_enumeration():
    result = solve(upper=[], lower=[], warm_start=None)
    assert (result.status, result.support) == ("optimal", SUPPORT)
    assert result.statistics["nodes_created"] == 2 * 56 - 1


@pytest.mark.parametrize(
    "answer",
    [
        SUPPORT,
        set(SUPPORT),
        np.array(SUPPORT),
        np.isin(range(8), SUPPORT),
        np.isin(range(8), SUPPORT).astype(int),
        np.isin(range(8), SUPPORT) + 0.01,
    ],
)
def test_a_lower_bound_may_be_a_support_or_a_vector(answer):
    callbacks = ms.Callbacks(lower=lambda node: answer, warm_start=None)
    assert ms.solve(PROBLEM, "rifle", callbacks=callbacks).support == SUPPORT


@pytest.mark.parametrize("lower", [[], [ms.bounds.lb2]])
@pytest.mark.parametrize("claim", [0.0, 0.5 * OPTIMUM])
def test_an_upper_bound_below_a_feasible_value_is_named(claim, lower):
    def too_bold(node):
        return claim

    with pytest.raises(ms.CallbackError, match=r"too_bold returned .* no upper bound"):
        solve(upper=[ms.bounds.ub1, too_bold], lower=lower)


@pytest.mark.parametrize(
    ("role", "answer"),
    [
        ("upper", np.nan),
        ("upper", None),
        ("upper", np.ones(3)),
        ("lower", 0.5),
        ("lower", [0, 1, 2, 3]),
        ("lower", [99]),
        ("lower", np.full(8, np.nan)),
        ("branch", 0),
        ("branch", 1.0),
        ("select", 1000),
        ("select", None),
        ("warm_start", np.ones(3)),
    ],
)
def test_a_senseless_answer_is_named(role, answer):
    def mine(*_):
        return answer

    with pytest.raises(ms.CallbackError, match=f"The {role} callback mine returned"):
        solve(**{role: mine})


@pytest.mark.parametrize("role", ["upper", "lower", "branch", "select", "warm_start"])
def test_an_exception_reaches_the_caller(role):
    with pytest.raises(ZeroDivisionError):
        solve(**{role: lambda *_: 1 / 0})


@pytest.mark.parametrize("pieces", [{"upper": ["ub1"]}, {"lower": 3}, {"branch": None}])
def test_pieces_must_be_functions(pieces):
    with pytest.raises(ms.InputError, match="function"):
        ms.Callbacks(**pieces)


def test_callbacks_must_be_a_callbacks_object():
    with pytest.raises(ms.InputError, match=r"mio_sdr\.Callbacks"):
        ms.solve(PROBLEM, "callbacks", callbacks=[ms.bounds.ub1])
