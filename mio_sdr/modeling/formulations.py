"""The SGEP as a mixed-integer model, in four equivalent forms."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from mio_sdr.core.matrices import Floats, require_memory
from mio_sdr.core.validation import unknown
from mio_sdr.errors import InputError
from mio_sdr.modeling.blueprint import (
    ATTRIBUTE,
    Blueprint,
    Numbers,
    active_constraints,
    interval,
    parts,
)
from mio_sdr.modeling.geometry import Geometry, diagonalize
from mio_sdr.problem import SGEP

_BYTES_PER_TERM = 150


def build_model(problem: SGEP, formulation: str | None = None) -> pyo.ConcreteModel:
    """The problem as a Pyomo model that you may change and pass to `solve`.

    Parameters
    ----------
    problem : SGEP
    formulation : {"big-m", "low-rank", "sos1", "perspective"}, optional
        The default is "big-m", or "sos1" if B is singular, where no M exists.

    Returns
    -------
    ConcreteModel
        With the direction ``v`` and the binary selection ``w``, both indexed from 0; the mutable
        parameter ``k``; the constraint ``cardinality``; and the ``objective``.
    """
    if not isinstance(problem, SGEP):
        raise InputError(f"build_model takes an SGEP, not {type(problem).__name__}.")
    if formulation is not None and formulation not in FORMULATIONS:
        raise unknown("formulation", formulation, FORMULATIONS)
    if problem.d > 1:
        raise InputError("A model has one direction. Solve d > 1 with backend='native'.")
    require_memory(2 * _BYTES_PER_TERM * problem.p**2, f"A model of {problem.p:,} variables")
    geometry = Geometry.of(problem)
    formulation = formulation or ("sos1" if geometry.singular else "big-m")
    if geometry.singular and formulation != "sos1":
        raise InputError(
            f"B is singular, so the {formulation} formulation has no valid M. "
            "Use formulation='sos1', which needs none."
        )
    model = pyo.ConcreteModel(name=f"SGEP, {formulation}")
    model.v = pyo.Var(range(problem.p))
    model.w = pyo.Var(range(problem.p), domain=pyo.Binary)
    with PauseGC():
        numbers = FORMULATIONS[formulation](model, problem, geometry)
    structure = [(one.name, parts(one)) for one in active_constraints(model)]
    variables = {one.name: list(one.values()) for one in model.component_objects(pyo.Var)}
    ranges = {name: [interval(one) for one in family] for name, family in variables.items()}
    _add_selection_rules(model, problem)
    ties = [parts(one) for one in model.groups.values()] if problem.groups else []
    blueprint = Blueprint(
        formulation, numbers, variables, ranges, model.objective.expr, structure, ties
    )
    setattr(model, ATTRIBUTE, blueprint)
    return model


def _big_m(model: Any, problem: SGEP, geometry: Geometry) -> Numbers:
    """Yan and Chen's model: max v'Av, z = Λ^½S'v, Σ z² = 1, −M w ≤ v ≤ M w."""
    root = geometry.root()
    _add_ellipsoid(model, root)
    _add_big_m(model, geometry.reach)
    _maximize_quadratic_form(model, problem.A)
    return Numbers(problem, geometry, {"z": root}, acts_on_null_space=geometry.singular)


def _low_rank(model: Any, problem: SGEP, geometry: Geometry) -> Numbers:
    """max Σ λ_h z_h², Σ z² = 1, −M w ≤ v ≤ M w, in the basis that makes A and B diagonal."""
    numbers = _add_diagonal_form(model, problem, geometry)
    _add_big_m(model, geometry.reach)
    return numbers


def _sos1(model: Any, problem: SGEP, geometry: Geometry) -> Numbers:
    """The low-rank form without M: at most one of v_i and 1 − w_i is non-zero."""
    numbers = _add_diagonal_form(model, problem, geometry)
    model.off = pyo.Var(model.w.index_set(), bounds=(0, 1))
    model.complement = _each({i: model.off[i] + model.w[i] == 1 for i in model.w})
    model.link = pyo.SOSConstraint(model.w.index_set(), rule=_used_or_off, sos=1)
    return numbers


def _used_or_off(model: Any, i: int) -> list[Any]:
    return [model.v[i], model.off[i]]


def _perspective(model: Any, problem: SGEP, geometry: Geometry) -> Numbers:
    """The low-rank form, with v'(B − δD)v + δ Σ s_i ≤ 1 and D_ii v_i² ≤ s_i w_i, D = diag(B).

    A fractional w_i then makes v_i dearer, which tightens the continuous relaxation.
    """
    numbers = _low_rank(model, problem, geometry)
    delta, D = 0.99 * float(geometry.spread[0]), problem.B.diagonal().tolist()
    root = geometry.root(shift=delta)
    _add_image(model, "y", root)
    model.s = pyo.Var(model.w.index_set(), bounds=(0, 1 / delta))
    model.cone = _each({i: D[i] * model.v[i] ** 2 <= model.s[i] * model.w[i] for i in model.w})
    model.perspective = pyo.Constraint(
        expr=sum(y**2 for y in model.y.values()) + delta * sum(model.s.values()) <= 1
    )
    return Numbers(problem, geometry, numbers.images | {"y": root})


FORMULATIONS: dict[str, Callable[[Any, SGEP, Geometry], Numbers]] = {
    "big-m": _big_m,
    "low-rank": _low_rank,
    "sos1": _sos1,
    "perspective": _perspective,
}


def _add_diagonal_form(model: Any, problem: SGEP, geometry: Geometry) -> Numbers:
    diagonal = diagonalize(problem, geometry)
    if diagonal is None:
        root = geometry.root()
        _add_ellipsoid(model, root)
        _maximize_quadratic_form(model, problem.A)
        return Numbers(problem, geometry, {"z": root}, acts_on_null_space=True)
    values, root = diagonal
    _add_ellipsoid(model, root)
    terms = (value * model.z[h] ** 2 for h, value in enumerate(values.tolist()) if value)
    model.objective = pyo.Objective(expr=sum(terms), sense=pyo.maximize)
    return Numbers(problem, geometry, {"z": root})


def _maximize_quadratic_form(model: Any, A: Floats) -> None:
    v = list(model.v.values())
    upper = 2 * np.triu(A, 1) + np.diag(A.diagonal())
    terms = (v[i] * dot(row, v) for i, row in enumerate(upper) if row.any())
    model.objective = pyo.Objective(expr=sum(terms), sense=pyo.maximize)


def _add_ellipsoid(model: Any, root: Floats) -> None:
    """v'Bv = 1 as a sum of squares, for B = R'R."""
    if not len(root):
        raise InputError("B is zero, so no v has v'Bv = 1. Pass a covariance matrix, or None.")
    _add_image(model, "z", root)
    model.ellipsoid = pyo.Constraint(expr=sum(z**2 for z in model.z.values()) == 1)


def _add_image(model: Any, name: str, root: Floats) -> None:
    """New variables equal to R v, which the ellipsoid keeps between −1 and 1."""
    v, rows = list(model.v.values()), range(len(root))
    image = pyo.Var(rows, bounds=(-1, 1))
    model.add_component(name, image)
    definition = _each({h: image[h] == dot(root[h], v) for h in rows})
    model.add_component(f"define_{name}", definition)


def _add_big_m(model: Any, M: Floats) -> None:
    index = model.v.index_set()
    model.M = pyo.Param(index, initialize=dict(enumerate(M.tolist())))
    for i in index:
        model.v[i].bounds = (-model.M[i], model.M[i])
    model.link_upper = _each({i: model.v[i] <= model.M[i] * model.w[i] for i in index})
    model.link_lower = _each({i: -model.M[i] * model.w[i] <= model.v[i] for i in index})


def _add_selection_rules(model: Any, problem: SGEP) -> None:
    """Everything on w alone. It is read back like a user's own rules, so all of it may change."""
    w = model.w
    leader = {i: group[0] for group in problem.groups for i in group[1:]}
    model.k = pyo.Param(initialize=problem.k, mutable=True, domain=pyo.Reals)
    model.cardinality = pyo.Constraint(expr=sum(w[i] for i in w if i not in leader) <= model.k)
    if leader:
        model.groups = _each({i: w[i] == w[first] for i, first in leader.items()})
    if problem.constraints:
        model.side_constraints = pyo.ConstraintList()
    for constraint in problem.constraints:
        # 0 · w keeps a constraint without variables from collapsing to True or False.
        terms = (constraint.coefficients or {0: 0.0}).items()
        total = LinearExpression([MonomialTermExpression((c, w[i])) for i, c in terms])
        if constraint.lower == np.inf or constraint.upper == -np.inf:
            model.side_constraints.add(w[0] <= -1)
            continue
        if constraint.lower > -np.inf:
            model.side_constraints.add(total >= constraint.lower)
        if constraint.upper < np.inf:
            model.side_constraints.add(total <= constraint.upper)
    for variables, value in (problem.include, 1), (problem.exclude, 0):
        for i in variables:
            w[i].fix(value)


def _each(relations: dict[int, Any]) -> pyo.Constraint:
    """An indexed constraint. Unlike one with a lambda as its rule, it can be pickled."""
    return pyo.Constraint(list(relations), rule=relations)


def dot(coefficients: Floats, variables: Sequence[Any]) -> LinearExpression:
    """Σ c_i x_i without its zeros, several times faster than Pyomo's operators build it."""
    pairs = zip(coefficients.tolist(), variables, strict=True)
    return LinearExpression([MonomialTermExpression(pair) for pair in pairs if pair[0]])
