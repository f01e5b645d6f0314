import itertools
import signal
from dataclasses import replace
from functools import partial

import mpmath
import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_wine

import mio_sdr as ms
from mio_sdr import bounds, branching, selection
from tests.backends.callbacks import cases
from tests.backends.callbacks.cases import QUICK
from tests.truth import brute_force, feasible_supports

RULES = [
    replace(QUICK, branch=getattr(branching, name), select=select)
    for name in branching.__all__
    for select in (
        selection.best_first,
        selection.depth_first,
        partial(selection.two_phase, max_depth=3),
    )
]


def solve(problem, callbacks=QUICK, backend="callbacks", **options):
    return ms.solve(problem, backend, callbacks=callbacks, **options)


def assert_honest(result, problem, optimum):
    assert result.objective - cases.slack(optimum) <= optimum <= result.bound + cases.slack(optimum)
    assert np.isfinite(result.vectors).all()
    assert not result.support or problem.is_feasible(result.support)
    if result.status == "optimal":
        assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("rule", range(len(RULES)))
def test_every_combination_of_rules_agrees_with_brute_force(rule, constrained):
    for seed in range(24 * rule, 24 * rule + 24):
        problem = cases.problem(seed, constrained)
        optimum, result = brute_force(problem)[0], solve(problem, RULES[rule])
        assert result.status == ("optimal" if optimum > -np.inf else "infeasible"), seed
        assert_honest(result, problem, optimum)


@pytest.mark.parametrize("constrained", [False, True])
def test_limits_and_rifle_keep_the_optimum_between_objective_and_bound(constrained):
    for seed in range(60):
        problem = cases.problem(seed, constrained)
        optimum = brute_force(problem)[0]
        limited = solve(problem, node_limit=seed % 5)
        assert limited.nodes <= seed % 5
        for result in limited, solve(problem, backend="rifle"):
            assert_honest(result, problem, optimum)
            assert bool(result.support) == (optimum > -np.inf)


def reference(name, k):
    if name in (1, 3, 4):
        return cases.simulated(name, *((200, 80) if name == 3 else (400, 100)), k)
    X, y = {"wine": load_wine, "cancer": load_breast_cancer}[name](return_X_y=True)
    return ms.SGEP.from_data(X, y.astype(str), k)


@pytest.mark.parametrize(
    ("name", "k", "optimum", "rules"),
    [  # proved by an independent search; random branching needs minutes on model 4
        ("wine", 3, 0.85626301749, RULES),
        ("cancer", 3, 0.71341435447, RULES[::4]),
        (1, 3, 0.83354731423, [rule for rule in RULES if rule.branch is not branching.random]),
        (3, 3, 0.62219757328, [None, *RULES[-3:]]),
        (4, 4, 0.63539231114, [None]),
    ],
)
def test_reference_problems_agree_with_the_native_search(name, k, optimum, rules):
    problem = reference(name, k)
    native = ms.solve(problem, threads=1)
    for callbacks in rules:
        result = solve(problem, callbacks)
        assert (result.status, result.support) == ("optimal", native.support)
        assert result.objective == pytest.approx(optimum, rel=1e-9)


def exact_value(problem, support):
    A, B = (mpmath.matrix(M[np.ix_(support, support)].tolist()) for M in (problem.A, problem.B))
    inverse = mpmath.cholesky(B) ** -1
    return float(max(mpmath.eigsy(inverse * A * inverse.T, eigvals_only=True)))


def near_duplicates(distance, p, k):
    """The response follows the small difference between the first two columns."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, p))
    signal = X[:, 1] + 0.5 * X[:, 2] + 0.5 * X[:, 3] + 0.3 * rng.standard_normal(200)
    X[:, 1] = X[:, 0] + distance * X[:, 1]
    covariance = X.T @ signal / 200
    return ms.SGEP(np.outer(covariance, covariance), X.T @ X / 200, k)


@pytest.mark.parametrize("distance", [1e-3, 1e-5, 6e-7])
def test_ill_conditioned_problems_agree_with_high_precision(distance):
    problem = near_duplicates(distance, 6, 3)
    with mpmath.workdps(60):
        optimum = max(exact_value(problem, support) for support in feasible_supports(problem))
    result = solve(problem)
    assert result.status == "optimal"
    assert {0, 1} <= set(result.support)
    assert_honest(result, problem, optimum)


@pytest.mark.parametrize("distance", [1e-7, 1e-8, 1e-10, 1e-13, 0])
def test_duplicates_below_the_rank_tolerance_do_not_force_enumeration(distance):
    problem = near_duplicates(distance, 14, 3)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.nodes < 60
    assert result.bound >= max(map(problem.value, feasible_supports(problem)))


def test_a_larger_support_without_a_finite_value_is_not_hidden():
    with pytest.raises(ms.InputError, match="unbounded"):
        solve(ms.SGEP(np.eye(3), np.ones((3, 3)), 2))
    assert solve(ms.SGEP(np.diag([1.0, 3, 2]), np.ones((3, 3)), 1)).support == (1,)


def test_a_cutoff_prunes_and_bounds():
    problem = cases.simulated(model=2, k=4)
    plain = solve(problem)
    above = solve(problem, cutoff=1.05 * plain.objective)
    assert plain.objective <= above.bound <= 1.05 * plain.objective
    assert above.nodes < plain.nodes
    assert above.stopped_by is None
    below = solve(problem, cutoff=0.99 * plain.objective)
    assert (below.status, below.support) == ("optimal", plain.support)


@pytest.mark.parametrize("backend", ["callbacks", "rifle"])
def test_no_time_at_all_still_gives_an_incumbent(backend):
    result = ms.solve(cases.simulated(n=1100, p=1000), backend, time_limit=0)
    assert (result.status, result.stopped_by, len(result.support)) == ("feasible", "time_limit", 3)
    assert result.bound == pytest.approx(1)


@pytest.mark.parametrize("presses", [1, 2])
@pytest.mark.parametrize("call", [0, 1, 6])
def test_ctrl_c_keeps_the_incumbent_and_a_true_bound(call, presses):
    problem, calls = cases.simulated(model=2, k=4), itertools.count()

    def press(node):
        for _ in range(presses * (next(calls) == call)):
            signal.raise_signal(signal.SIGINT)

    result = solve(problem, replace(QUICK, lower=[press, bounds.lb1]), record_tree=True)
    assert (result.status, result.stopped_by) == ("feasible", "interrupt")
    assert next(calls) <= call + 2
    assert_honest(result, problem, solve(problem).objective)


def test_the_recorded_tree_and_the_statistics_add_up():
    result = solve(cases.simulated(model=2, k=4), record_tree=True)
    outcomes = [node.outcome for node in result.tree]
    assert len(outcomes) == result.statistics["nodes_created"] == 2 * result.nodes + 1
    assert outcomes.count("branched") == result.nodes
    assert set(outcomes) == {"branched", "pruned", "terminal"}
    assert all(node.bound <= result.tree[node.parent].bound for node in result.tree[1:])
    rows = {row["name"]: row for row in result.statistics["callbacks"]}
    assert sum(row["pruned"] for row in rows.values()) == outcomes.count("pruned")
    assert rows["root_eigenvector"]["calls"] == rows["two_phase"]["calls"] == result.nodes
    assert rows["linearized"]["calls"] == 1
    assert rows["lb1"]["incumbents"] >= 1
    assert 0 < sum(row["seconds"] for row in rows.values()) < result.seconds
    assert np.all(np.diff([at.objective for at in result.trace]) >= 0)
    assert result.seconds_to_best <= result.seconds_to_proof
    assert ms.Result.from_dict(result.to_dict()).tree == result.tree


def test_ub2_and_ub3_prune_when_B_is_the_identity():
    A = np.corrcoef(np.random.default_rng(0).standard_normal((40, 12)).T)
    problem = ms.SGEP(A, None, 3)
    assert solve(problem).nodes < solve(problem, replace(QUICK, upper=[bounds.ub1])).nodes


def test_rifle_is_optimal_only_when_it_meets_a_true_bound():
    guess = ms.solve(cases.simulated(model=1), "rifle")
    assert (guess.status, guess.support, guess.stopped_by) == ("feasible", (0, 1, 2), None)
    assert ms.solve(ms.SGEP(np.diag([1.0, 5, 2]), None, 1), "rifle").status == "optimal"


def test_rifle_begins_from_a_given_warm_start():
    A = np.kron(np.diag([1.0, 2.0]), np.ones((2, 2)))
    assert ms.solve(ms.SGEP(A, None, 2), "rifle", warm_start=[0]).support == (0, 1)
