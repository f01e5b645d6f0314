"""Short certificates written from scratch, with no search, and judged in rational arithmetic."""

import numpy as np
import pytest

import mio_sdr as ms
from mio_sdr.certificate.steps import CHOLESKY, DEPENDENT, DOMINANCE, RESTART, SCAN, SPAN
from mio_sdr.core.fingerprint import fingerprint
from mio_sdr.problem import prepared
from tests import exact
from tests.certificate import forging
from tests.truth import feasible_supports, value


@pytest.fixture(params=[1, 2])
def accepts(request):
    def accepts(problem, *claim, **more):
        try:
            certificate = written(problem, *claim, **more)
            ms.verify(
                problem, certificate if request.param == 1 else upgraded(problem, certificate)
            )
        except ms.VerificationError:
            return False
        return True

    return accepts


def upgraded(problem, certificate):
    """The same tree in version 2, where a frame takes the place of each restart and its leaf."""
    old, tree, numbers = iter(certificate.steps.tolist()), [], []
    for step in old:
        if step == RESTART and (step := next(old)) != SPAN:
            tree += forging.frame([step], [0, problem.p])
            numbers.append(certificate.bound)
        else:
            tree.append(step)
    claims = {"support": certificate.support, "objective": certificate.objective}
    return forging.written(problem, certificate.bound, tree, numbers, **claims)


def written(problem, steps, bound, support=(), objective=-np.inf, numbers=None):
    if numbers is None:
        free = problem.p - len(problem.exclude)
        numbers = [bound] + [0.0] * free if steps[:1] == [RESTART] else []
    return ms.Certificate(
        fingerprint(prepared(problem)),
        *(problem.k, problem.include, problem.exclude, tuple(support), objective, bound, False),
        *(np.array(steps, np.int32), np.array(numbers), np.zeros(0, np.int16)),
    )


def leaking(step, leak):
    X, z = np.array([[1, 0, 0, 0], [0, 1, 1, 0], [0, 0, step, 1.0]]), np.array([0, 1, -1, step])
    return np.diag([1.0, 0, 0, 0]) + leak * np.outer(z, z), X.T @ X


def concave(curvature, slope, far=-1.0):
    """The pair (1, 2) is worth 0.1 + slope² / curvature. Variable 4 plays no part."""
    B, u, z = np.eye(5), np.array([0, 1, 1, 0, 0.0]), np.array([0, 1, -1, 0, 0.0])
    B[1, 2] = B[2, 1] = 1
    A = np.diag([1, 0, 0, 0.9, far]) + 0.1 * np.outer(u, u) - curvature * np.outer(z, z)
    return A + slope * (np.outer(u, z) + np.outer(z, u)), B


TWINS = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1.0]])


@pytest.mark.parametrize(
    ("A", "B", "steps", "optimum"),
    [
        ([[1, 1.9e-5], [1.9e-5, -1.1e-10]], np.diag([1.0, 0]), [RESTART, SCAN], 4.2818182),
        (TWINS / 2 + np.diag([5e-6, 5e-6, 0.5]), TWINS, [RESTART, SCAN], np.inf),
        (TWINS / 2 + np.diag([2e-11, 2e-11, 0.5]), TWINS, [SPAN], np.inf),
        (*leaking(2.0**-18, 4e-11), [SPAN], 10.995117),
        (*leaking(2.0**-22, 1e-13), [SPAN], 7.0368745),
        (*concave(1e-2, np.sqrt(3e-2), -1e15), [RESTART, SCAN], 3.1),
    ],
)
def test_what_hides_in_the_null_space_is_found(A, B, steps, optimum, accepts):
    problem = ms.SGEP(A, B, 2)
    assert not accepts(problem, steps, 1 + 5e-7)
    if optimum < np.inf:
        assert exact.optimum(problem)[0] == pytest.approx(optimum) or B[1, 1] == 0
        assert not accepts(problem, steps, optimum * (1 - 1e-6))
        assert accepts(problem, [RESTART, SCAN], optimum * 1.1)


@pytest.mark.parametrize("far", [-1, -1e9, -1e15])
def test_a_value_is_judged_by_the_entries_that_make_it(far, accepts):
    problem = ms.SGEP(np.diag([1, 5, far]), None, 2)
    verdicts = [accepts(problem, [], np.inf, (0, 2), v) for v in (1, 5, 1 + 1e-8, 1 - 1e-8)]
    assert verdicts == [True, False, False, False]
    problem = ms.SGEP(*concave(1e-2, np.sqrt(3e-2), far), 3)
    assert accepts(problem, [RESTART, SCAN], 3.100001, (1, 2, 4), 3.1)
    assert not accepts(problem, [], np.inf, (1, 2, 4), 0.1)


def enumerated(problem, bound, rng, fixed=(), free=None):
    """A random tree, whose leaves claim whatever might pass."""
    free = [i for i in range(problem.p) if i not in problem.exclude] if free is None else free
    if free and len(fixed) < problem.k and rng.random() < 0.45:
        chosen = free[rng.integers(len(free))]
        rest = [i for i in free if i != chosen]
        first = enumerated(problem, bound, rng, (*fixed, chosen), rest)
        second = enumerated(problem, bound, rng, fixed, rest)
        return [chosen, *first[0], *second[0]], first[1] + second[1]
    leaf = rng.choice([SCAN, SPAN, CHOLESKY, DOMINANCE, DEPENDENT], p=[0.5, 0.3, 0.1, 0.05, 0.05])
    return [RESTART, leaf], [bound] + [0.0] * len(free)


def check_forgeries(problem, rng, accepts):
    """Claim the values that a careless reading gives. Return how many were true and accepted."""
    supports, accepted = list(feasible_supports(problem)), 0
    tame = [value(problem.A, problem.B, support) for support in supports]
    for at in np.argsort(tame)[::-1][[0, 0, 0, 1, rng.integers(len(tame))]]:
        if accepts(problem, [], np.inf, supports[at], tame[at]):
            exact.assert_true(problem, supports[at], tame[at], np.inf)
        bound = tame[at] + abs(tame[at]) * 10 ** rng.uniform(-7, 0)
        for _ in range(3):
            steps, numbers = enumerated(problem, bound, rng)
            if accepts(problem, steps, bound, numbers=numbers):
                assert not exact.supports_above(problem, bound)
                accepted += 1
                break
    return accepted


@pytest.mark.parametrize("family", exact.FAMILIES)
def test_no_forgery_is_accepted(family, accepts):
    problems = [exact.FAMILIES[family](seed).replace(constraints=()) for seed in range(40)]
    rng = np.random.default_rng(0)
    assert sum(check_forgeries(problem, rng, accepts) for problem in problems) > 30
