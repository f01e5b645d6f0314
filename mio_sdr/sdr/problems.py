"""From a table to an SGEP, and from one direction's SGEP to the next."""

from typing import Any

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.matrices import Floats, Gram
from mio_sdr.problem import SGEP
from mio_sdr.sdr.methods import Method, kernel_of
from mio_sdr.sdr.sample import Sample, read_sample
from mio_sdr.validation import unknown, whole_number

DEFLATIONS = ("exact", "paper")

_METHOD_OPTIONS = ("basis", "ridge", "shrinkage")
_PROBLEM_OPTIONS = ("include", "exclude", "names", "groups", "constraints", "d")


class InfeasibleError(InputError):
    """No choice of variables meets the constraints, so there is nothing to fit."""


def problem_from_data(X: Any, y: Any, k: int, method: str, n_slices: int, **options: Any) -> SGEP:
    whole_number(k, "k")
    for name in options.keys() - {*_METHOD_OPTIONS, *_PROBLEM_OPTIONS}:
        raise unknown("option", name, _METHOD_OPTIONS + _PROBLEM_OPTIONS)
    settings = {name: options.pop(name) for name in _METHOD_OPTIONS if name in options}
    kernel = Method(method, n_slices, **settings)
    return make_problem(read_sample(X, y, kernel.basis), kernel, k, **options)


def make_problem(sample: Sample, method: Method, k: int, names: Any = None, **rules: Any) -> SGEP:
    pair = method.pair(sample)
    problem = SGEP(pair.A, pair.B, k, names=sample.names if names is None else names, **rules)
    problem._known_ceiling = pair.ceiling
    return problem


def rebuilt(problem: SGEP, sample: Sample, method: Method) -> SGEP:
    """The same rules on the kernel of other rows."""
    rules = {name: getattr(problem, name) for name in _PROBLEM_OPTIONS}
    return make_problem(sample, method, problem.k, **rules)


def kernel_factor(problem: SGEP) -> Floats:
    """L with A = L L', which every problem made here has."""
    assert isinstance(problem._A, Gram)
    return problem._A.factor


def deflate(problem: SGEP, v: Floats, how: str) -> SGEP:
    """The problem that remains once the direction v is taken out of A.

    "exact" is A ← (I − Bvv') A (I − vv'B), which at k = p gives the next eigenvector. "paper" is
    A ← P A P, where P projects away from Bv; it does not, and it depends on the columns' units.
    """
    support, L = np.flatnonzero(v), kernel_factor(problem)
    Bv = problem._B.block(np.arange(problem.p), support) @ v[support]
    dual = v if how == "exact" else Bv / (Bv @ Bv)
    deflated = problem.replace(A=kernel_of(L - np.outer(Bv, dual @ L), problem._B))
    if how == "exact":
        # I − vv'B is an orthogonal projection in B's inner product, so no eigenvalue grows.
        deflated._known_ceiling = problem._known_ceiling
    return deflated
