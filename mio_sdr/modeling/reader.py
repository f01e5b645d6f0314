"""From a Pyomo model back to an SGEP, naming every part that an SGEP cannot express."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mio_sdr.constraints import Constraint
from mio_sdr.errors import InputError
from mio_sdr.modeling.blueprint import (
    Blueprint,
    active_constraints,
    blueprint_of,
    interval,
    is_binary,
    parts,
)
from mio_sdr.modeling.expressions import binary_rows, variables_in
from mio_sdr.modeling.selection import restate
from mio_sdr.problem import SGEP

_UNDERSTOOD = (
    *(pyo.Var, pyo.Constraint, pyo.SOSConstraint, pyo.Objective, pyo.Block),
    # These say nothing about feasibility by themselves.
    *(pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.Suffix, pyo.BooleanVar),
    *(pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction),
)


@dataclass(frozen=True, eq=False)
class Reading:
    """A model as an SGEP, and what that leaves out. Each part left out is described in words."""

    model: Any
    blueprint: Blueprint
    objective: Any
    problem: SGEP
    added: tuple[str, ...]  #: restrictions that the problem lacks
    removed: tuple[str, ...]  #: restrictions of the problem that the model lacks

    @property
    def sense(self) -> int:
        """1 if the model maximizes, −1 if it minimizes."""
        return 1 if self.objective.sense == pyo.maximize else -1

    @property
    def same_objective(self) -> bool:
        return self.objective.expr is self.blueprint.objective and self.sense == 1

    @property
    def differences(self) -> tuple[str, ...]:
        """Empty exactly when solving the problem solves the model."""
        changed = () if self.same_objective else (f"the changed objective {self.objective.name}",)
        return changed + self.added + self.removed


def read_model(model: Any) -> Reading:
    blueprint = blueprint_of(model)
    _refuse_foreign_components(model)
    present = {_identity(parts(one)) for one in active_constraints(model)}
    removed = [
        f"the change to {name}, a built-in constraint"
        for name, built in blueprint.structure
        if _identity(built) not in present
    ]
    w = blueprint.variables["w"]
    removed += [f"the domain of {one.name}, which is not binary" for one in w if not is_binary(one)]
    rows, added = _read_constraints(model, blueprint)
    ranges = np.array([interval(one) if is_binary(one) else (0, 1) for one in w])
    grouped = all(_identity(tie) in present for tie in blueprint.ties)
    zeros = _removable(blueprint, rows, ranges)
    ranges[zeros, 1] = 0
    added += _narrowed_variables(blueprint, zeros)
    problem = restate(blueprint.numbers.problem, rows, ranges, grouped)
    return Reading(model, blueprint, _only_objective(model), problem, tuple(added), tuple(removed))


def _identity(objects: tuple[Any, ...]) -> tuple[int, ...]:
    return tuple(map(id, objects))


def _refuse_foreign_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"No backend can honour {component.name}, a {component.ctype.__name__}. Turn it "
                "into constraints first, with a Pyomo transformation such as gdp.bigm."
            )


def _only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(one.name for one in objectives) or "none"
        raise InputError(f"The model needs exactly one active objective, and has: {names}.")
    return objectives[0]


def _read_constraints(model: Any, blueprint: Blueprint) -> tuple[list[Constraint], list[str]]:
    """The linear constraints on w, each as an upper limit, and a description of all others."""
    built_in = {_identity(built) for _, built in blueprint.structure}
    index = {id(one): i for i, one in enumerate(blueprint.variables["w"])}
    rows, others = [], []
    for constraint in active_constraints(model):
        if _identity(parts(constraint)) in built_in:
            continue
        name = constraint.name
        if constraint.ctype is pyo.SOSConstraint:
            members = list(constraint.get_variables())
            if constraint.level == 1 and all(id(one) in index for one in members):
                rows.append(Constraint({index[id(one)]: 1 for one in members}, upper=1, name=name))
            else:
                others.append(f"{name}, an SOS{constraint.level} constraint")
            continue
        found = binary_rows(constraint, lambda one: index.get(id(one)))
        if found is None:
            others.append(_describe(constraint, blueprint))
        else:
            rows += found
    return rows, others


def _describe(constraint: Any, blueprint: Blueprint) -> str:
    family = {id(one): name for name, members in blueprint.variables.items() for one in members}
    used = variables_in(constraint.body, include_fixed=False)
    if extra := [one.name for one in used if id(one) not in family]:
        return f"{constraint.name}, which uses the extra variable {extra[0]}"
    if others := [family[id(one)] for one in used if family[id(one)] != "w"]:
        return f"{constraint.name}, a constraint on {others[0]}"
    return f"{constraint.name}, a nonlinear constraint on w"


def _removable(blueprint: Blueprint, rows: list[Constraint], ranges: Any) -> list[int]:
    """The variables held at v_i = 0 that no rule could want selected all the same."""
    wanted = {i for row in rows for i, c in row.coefficients.items() if c < 0}
    wanted |= {i for group in blueprint.numbers.problem.groups for i in group}
    return [
        i
        for i, one in enumerate(blueprint.variables["v"])
        if interval(one) == (0, 0)
        and (ranges[i, 1] == 0 or (ranges[i, 0] == 0 and i not in wanted))
    ]


def _narrowed_variables(blueprint: Blueprint, zeros: list[int]) -> Iterator[str]:
    """Built-in bounds follow from the constraints, so widening one changes nothing."""
    settled = {id(blueprint.variables["v"][i]) for i in zeros}
    for name, family in blueprint.variables.items():
        for variable, (least, most) in zip(family, blueprint.ranges[name], strict=True):
            if name == "w" or id(variable) in settled:
                continue
            lower, upper = interval(variable)
            if variable.fixed:
                yield f"the fixed value of {variable.name}"
            elif not variable.is_continuous() or lower > least or upper < most:
                yield f"the changed bounds or domain of {variable.name}"
