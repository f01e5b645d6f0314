"""From a direction to a value for each variable of a formulation."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.expr import EqualityExpression, replace_expressions

from mio_sdr.core.matrices import Floats
from mio_sdr.errors import InputError
from mio_sdr.modeling.blueprint import Blueprint, Point
from mio_sdr.modeling.expressions import polynomial, variables_in


def point_of(blueprint: Blueprint, vector: Floats, support: Iterable[int]) -> Point:
    """v, w, what the formulation derives from v, and whatever its equalities then determine."""
    values = {"v": vector, "w": np.isin(np.arange(len(vector)), list(support))}
    values |= {name: derive(vector) for name, derive in blueprint.numbers.derived.items()}
    point: Point = []
    for name, entries in values.items():
        family, numbers = blueprint.variables.get(name, []), np.ravel(entries).astype(float)
        if len(family) != len(numbers):
            raise InputError(
                f"derived[{name!r}] gives {len(numbers)} values, and the formulation has "
                f"{len(family)} variables of that name. Return one for each."
            )
        point += zip(family, numbers.tolist(), strict=True)
    if values.keys() >= blueprint.variables.keys():
        return point
    equalities = [
        part
        for _, parts in blueprint.structure
        for part in parts
        if isinstance(part, EqualityExpression) and not _defines(part, values)
    ]
    return point + _determined(equalities, {id(one): value for one, value in point})


def _defines(equality: Any, known: dict[str, Any]) -> bool:
    """Whether it is ``x == ...`` for a derived x. Those are long, and need not be read."""
    left = equality.args[0]
    if not (hasattr(left, "is_variable_type") and left.is_variable_type()):
        return False
    return left.parent_component().name in known.keys() - {"v", "w"}


def _determined(equalities: list[Any], known: dict[int, float]) -> Point:
    """Solve each equality that is linear in its one unknown, for as long as there is one."""
    point: Point = []
    while True:
        waiting, before = [], len(point)
        for equality in equalities:
            difference = equality.args[0] - equality.args[1]
            unknown = [one for one in variables_in(difference, False) if id(one) not in known]
            if len(unknown) > 1:
                waiting.append(equality)
            elif unknown:
                form = polynomial(replace_expressions(difference, known), "An equality", False)
                if form.is_linear() and form.linear_vars:
                    known[id(unknown[0])] = float(-form.constant / form.linear_coefs[0]) + 0.0
                    point.append((unknown[0], known[id(unknown[0])]))
        if len(point) == before:
            return point
        equalities = waiting
