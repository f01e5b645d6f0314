"""The constraints on v that an SGEP can hold, equalities and signs, as a model states them."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.expr import LinearExpression, MonomialTermExpression

from mio_sdr.constraints import Constraint
from mio_sdr.modeling.blueprint import interval
from mio_sdr.modeling.expressions import limits, polynomial


def relations(constraint: Constraint, v: Any) -> Iterator[Any]:
    terms = [(c, v[i]) for i, c in constraint.coefficients.items() if c]
    if constraint.kind == "signs":
        yield from (variable >= 0 if c > 0 else variable <= 0 for c, variable in terms)
    elif terms:
        yield LinearExpression(list(map(MonomialTermExpression, terms))) == 0


def read_relation(constraint: Any, index: dict[int, int]) -> Constraint | None:
    """None unless it is Σ c_i v_i = 0, or the sign of one v_i. ``index`` is v's, by id."""
    form = polynomial(constraint.body, constraint.name, quadratic=False)
    variables = form.linear_vars
    if not form.is_linear() or not variables or any(id(one) not in index for one in variables):
        return None
    terms = {index[id(one)]: c for one, c in zip(variables, form.linear_coefs, strict=True)}
    lower, upper = (limit - form.constant for limit in limits(constraint))
    if lower == upper == 0:
        return Constraint(terms, name=constraint.name, kind="equality")
    side = {(0, float("inf")): 1, (-float("inf"), 0): -1}.get((lower, upper))
    if side is None or len(terms) > 1:
        return None
    return Constraint({i: side * c for i, c in terms.items()}, name=constraint.name, kind="signs")


def read_bounds(variable: Any, i: int, least: float, most: float) -> Constraint | None:
    """None unless v_i, built with these bounds, is now held at zero or to one side of it."""
    lower, upper = interval(variable)
    if lower == upper == 0:
        return Constraint({i: 1}, name=variable.name, kind="equality")
    side = 1 if lower == 0 and upper >= most else -1 if upper == 0 and lower <= least else 0
    if not side or not variable.is_continuous():
        return None
    return Constraint({i: side}, name=variable.name, kind="signs")
