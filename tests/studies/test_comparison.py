import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import mio_sdr as ms
from mio_sdr.studies.comparison_plot import convergence
from tests.backends.problems import hard_pairs, model_3, random_problem
from tests.truth import brute_force

PROBLEM = random_problem(0, p=4)


@pytest.fixture(scope="module")
def table():
    rules = {"paper": ms.Callbacks(), "diagonal": ms.Callbacks(branch=ms.branching.diagonal_ratio)}
    return ms.compare(
        {"k = 1": PROBLEM.replace(k=1), "k = 2": PROBLEM},
        ["native", "callbacks", "scip"],
        formulations=["low-rank", "sos1"],
        callbacks=rules,
    )


def test_there_is_a_row_for_each_way_to_solve_each_problem(table):
    second = table[table.problem == "k = 2"]
    assert list(second.backend) == ["native", "callbacks", "callbacks", "scip", "scip"]
    assert list(second.formulation + second.callbacks) == [
        "",
        "paper",
        "diagonal",
        "low-rank",
        "sos1",
    ]
    assert set(table.status) == {"optimal"}
    assert list(second.objective) == pytest.approx([brute_force(PROBLEM)[0]] * 5)
    assert not table.contradiction.any()
    assert list(table.build_seconds > 0) == list(table.backend == "scip")
    assert not second.compile_seconds.any()
    assert len(table.to_csv().splitlines()) == 11


def test_the_plot_ends_at_each_runs_bound(table):
    ax = convergence(table[table.backend != "native"], "k = 2", Figure().subplots())
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["scip sos1"].get_ydata()[-1] == table.bound.iloc[-1]
    assert "native" not in lines
    with pytest.raises(ms.InputError, match="Unknown problem"):
        convergence(table, "k = 3")


def test_a_false_proof_is_flagged():
    # The bound equals the only value that the search ever sees, so the search cannot notice.
    wishful = ms.Callbacks(upper=[lambda node: 1], lower=[lambda node: [0, 1]], warm_start=None)
    problem = ms.SGEP(np.diag([1.0, 0, 0, 2]), None, 2)
    table = ms.compare(problem, ["native", "callbacks"], callbacks={"wishful": wishful})
    assert list(table.contradiction) == [True, True]
    assert "contradicts the answer of native" in table.note[1]


def test_a_missing_solver_and_a_refusal_are_rows(without_gurobi):
    table = ms.compare(ms.SGEP(*hard_pairs(0)["cond 1e13"], 2), ["gurobi", "scip", "highs"])
    assert list(table.status) == ["unavailable", "refused", "optimal"]
    assert "not installed" in table.note[0]
    assert np.isnan(table.objective[:2]).all()


def test_a_model_is_left_alone_and_may_minimize():
    model = ms.build_model(random_problem(1, p=3), "low-rank")
    model.objective.sense = pyo.minimize
    table = ms.compare([model], ["scip", "gurobi", "native"])
    assert (table.status[0], table.status[2]) == ("optimal", "refused")
    assert not table.contradiction.any()
    assert model.v[0].value is None


def test_ctrl_c_returns_the_rows_so_far():
    def interrupted(node):
        raise KeyboardInterrupt

    sets = {"stops": ms.Callbacks(branch=interrupted)}
    table = ms.compare(model_3(14, k=5), ["native", "callbacks", "highs"], callbacks=sets)
    assert list(table.stopped_by) == ["", "interrupt"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backends": ["cplex"]}, "Unknown backend"),
        ({"backends": []}, "backends is empty"),
        ({"formulations": ["small-m"]}, "Unknown formulation"),
        ({"backends": ["native"], "formulations": ["sos1"]}, "Add scip or gurobi"),
        ({"callbacks": [print]}, "must map labels"),
        ({"time_limit": -1}, "time_limit"),
        ({"problems": np.eye(2)}, "takes an SGEP"),
    ],
)
def test_bad_input_is_named_before_any_run(arguments, message):
    with pytest.raises(ms.InputError, match=message):
        ms.compare(**{"problems": PROBLEM} | arguments, progress=pytest.fail)
