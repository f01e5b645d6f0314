"""A copy of a model in units that suit a solver's absolute tolerances.

The copy has the same variables, constraints and optimum. Only the units differ: v is measured in
standard deviations, and each constraint and the objective get a fixed largest coefficient.
A constraint on binary variables alone is coarsened instead, and `cut_off` mends what that lets in.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import replace_expressions

from mio_sdr.core.inequality import Inequality
from mio_sdr.core.matrices import Floats
from mio_sdr.errors import InputError
from mio_sdr.modeling.blueprint import Point, interval, is_binary
from mio_sdr.modeling.expressions import as_relation, binary_rows, limits, polynomial, variables_in
from mio_sdr.modeling.reader import Reading

# The largest coefficient of each row and of the objective. Solvers work to absolute tolerances, so
# this buys digits that SCIP's LP solver would refuse as a smaller tolerance.
_SIZE, _OBJECTIVE_SIZE = 100.0, 1000.0

# Limits that cross by less than this are taken to meet. Solvers cannot tell them apart.
_CROSSING = 1e-9

# A solver may take a whole-number term this far below the row's size for zero.
_VISIBLE = 1e-7


class ScaledModel:
    """``model`` maximizes, and the original's objective is ±(offset + factor · its value).

    The variables ``model.x`` begin with v and then w.
    """

    def __init__(self, reading: Reading) -> None:
        self.model = model = pyo.ConcreteModel()
        model.x = pyo.VarList(starting_index=0)
        model.rows = pyo.ConstraintList()
        self.contradictory = False  #: a bound or a constraint without variables is already broken
        self.names: Any = ComponentMap()  #: the user's name for each row
        self.blurred: list[str] = []  #: constraints with terms too small for a solver to see
        self._exact: list[Inequality] = []
        self._mixed: list[tuple[Any, Any]] = []  # linear rows with whole numbers, and their forms
        self._index: Any = ComponentMap()
        self._units: list[float] = []
        self._p, variables = reading.problem.p, reading.blueprint.variables
        for variable, unit in zip(
            variables["v"], reading.blueprint.numbers.geometry.unit.tolist(), strict=True
        ):
            self._copy(variable, unit)
        for variable in variables["w"]:
            self._copy(variable)
        self.sense = reading.sense
        self.offset = self.size = 0.0  #: the objective's constant and largest coefficient
        self.factor = 1.0

    def set_objective(self, objective: Any) -> None:
        body, constant, self.size = self._restate(objective.expr, objective.name, all_terms=True)
        self.offset, self.factor = self.sense * constant, (self.size or 1.0) / _OBJECTIVE_SIZE
        self.model.objective = pyo.Objective(
            expr=self.sense * _OBJECTIVE_SIZE * body, sense=pyo.maximize
        )
        self.names[self.model.objective] = objective.name

    def add(self, constraint: Any) -> None:
        if constraint.ctype is pyo.SOSConstraint:
            self._add_sos(constraint)
            return
        if (rows := binary_rows(constraint, self._binary_position)) is not None:
            for row in rows:
                self._exact.append(Inequality.of(row.coefficients.items(), row.upper))
                self.add_inequalities(self._exact[-1].coarsened())
            return
        body, constant, size = self._restate(constraint.body, constraint.name, all_terms=False)
        lower, upper = ((limit - constant) / (size or 1.0) for limit in limits(constraint))
        if not size:
            slack = _CROSSING * max(1, abs(constant))
            self.contradictory |= lower > slack or upper < -slack
            return
        form = polynomial(body, constraint.name, quadratic=False)
        if form.is_linear() and len(form.linear_vars) == 1 and form.linear_vars[0].is_continuous():
            # As a bound, it holds exactly in the settled point and not just to a tolerance.
            self._narrow(
                form.linear_vars[0], *np.sort(np.divide([lower, upper], form.linear_coefs[0]))
            )
            self.contradictory |= lower > upper
            return
        terms = zip(form.linear_coefs, form.linear_vars, strict=True)
        whole = [abs(c) for c, variable in terms if variable.is_integer()]
        if min(whole, default=1) < _VISIBLE:
            self.blurred.append(constraint.name)
        body, lower, upper = _SIZE * body, _SIZE * lower, _SIZE * upper
        sides = [body >= lower] if lower > -np.inf else []
        sides += [body <= upper] if upper < np.inf else []
        for side in [body == lower] if lower == upper else sides:
            row = self.model.rows.add(side)
            self.names[row] = constraint.name
            if whole and form.is_linear():
                self._mixed.append((row, form))

    def cut_off(self, x: Floats) -> list[Inequality]:
        """A cut for each constraint on binary variables that a point breaks."""
        chosen = set(np.flatnonzero(x > 0.5).tolist())
        return [one.cut(chosen) for one in self._exact if not one.holds(chosen)]

    def add_inequalities(self, inequalities: Iterable[Inequality]) -> None:
        for one in inequalities:
            self.model.rows.add(as_relation(one, self.model.x))

    def confine(self, reach: float) -> None:
        """Add the limit |v_i| ≤ reach in standard units."""
        for i in range(self._p):
            self._narrow(self.model.x[i], -reach, reach)

    def scale(self, point: Point) -> dict[int, float]:
        found = ((self._index.get(variable), value) for variable, value in point)
        return {i: value / self._units[i] for i, value in found if i is not None}

    def unscale(self, x: Floats) -> Point:
        return list(zip(self._index, (x * self._units).tolist(), strict=True))

    def settle(self, x: Floats) -> Floats:
        """A solver's point with whole numbers rounded, inside its bounds, and set in the copy."""
        variables = list(self.model.x.values())
        whole = [one.is_integer() for one in variables]
        x = np.clip(np.where(whole, np.rint(x), x), *np.transpose([*map(interval, variables)]))
        for variable, value in zip(variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return x + 0.0

    def objective_at(self, x: Floats) -> float:
        """The original's objective at a solver's point, with the sign that makes larger better."""
        self.settle(x)
        return self.offset + self.factor * pyo.value(self.model.objective)

    def violation(self) -> float:
        """By how much the settled point breaks its worst constraint."""
        worst = -min((row.slack() for row in self.model.rows.values()), default=0.0) / _SIZE
        for row, form in self._mixed:
            # A large coefficient excuses nothing while its variable is zero.
            sizes = np.abs(form.linear_coefs)
            used = sizes @ np.abs([one.value for one in form.linear_vars])
            worst = max(worst, -row.slack() / _SIZE / max(used, sizes.min()))
        for sos in self.model.component_data_objects(pyo.SOSConstraint):
            ordered = sorted(sos.get_items(), key=lambda item: item[1])
            sizes = np.abs([variable.value for variable, _ in ordered])
            if len(sizes):
                worst = max(worst, sizes.sum() - np.convolve(sizes, [1] * sos.level).max())
        return worst

    def _binary_position(self, variable: Any) -> int | None:
        return self._copy(variable)[1].index() if is_binary(variable) else None

    def _narrow(self, copy: Any, least: float, most: float) -> None:
        lower, upper = interval(copy)
        lower, upper = max(lower, float(least)), min(upper, float(most))
        self.contradictory |= lower > upper + _CROSSING
        copy.bounds = (min(lower, upper), upper)

    def _copy(self, variable: Any, unit: float = 1.0) -> tuple[float, Any]:
        """The unit of a variable and its copy."""
        if variable not in self._index:
            if not (variable.is_integer() or variable.is_continuous()):
                raise InputError(f"The domain of {variable.name} must be real, integer or binary.")
            unit = 1.0 if variable.is_integer() else unit
            lower, upper = interval(variable)
            self.contradictory |= lower > upper
            self._index[variable] = len(self._units)
            self._units.append(unit)
            copy = self.model.x.add()
            if variable.is_integer():
                copy.domain = pyo.Binary if lower >= 0 and upper <= 1 else pyo.Integers
            copy.bounds = (lower / unit, upper / unit)
        i = self._index[variable]
        return self._units[i], self.model.x[i]

    def _restate(self, expression: Any, name: str, all_terms: bool) -> tuple[Any, float, float]:
        """(body, constant, size), such that the expression is constant + size · body."""
        form = polynomial(expression, name, quadratic=True)
        terms: list[tuple[float, Any, Any]] = []
        for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            unit, x = self._copy(variable)
            terms.append((coefficient * unit, x, None))
        for coefficient, pair in zip(form.quadratic_coefs, form.quadratic_vars, strict=True):
            (unit, x), (other, y) = map(self._copy, pair)
            terms.append((coefficient * unit * other, x, y))
        # Dividing a constraint by a big M would loosen it on the continuous variables.
        sizes = [abs(c) for c, x, _ in terms if all_terms or x.is_continuous()]
        size = max(sizes, default=0.0) or max((abs(c) for c, _, _ in terms), default=0.0)
        rest = 0
        if form.nonlinear_expr is not None:
            used = variables_in(form.nonlinear_expr)
            copies = {id(one): pyo.prod(self._copy(one)) for one in used}
            size = max(size, 1.0)
            rest = replace_expressions(form.nonlinear_expr, copies) / size
        # Pyomo hands one long sum to SCIP in quadratic time, so products are nested by row.
        rows = defaultdict(list)
        for c, x, y in terms:
            if c:
                rows[None if y is None else y.index()].append(c / size * x)
        body = sum(sum(row) * (1 if j is None else self.model.x[j]) for j, row in rows.items())
        return body + rest, float(form.constant), float(size)

    def _add_sos(self, constraint: Any) -> None:
        if constraint.level not in (1, 2):
            raise InputError(f"No backend can honour {constraint.name}. Use SOS1 or SOS2.")
        members = [self._copy(one)[1] for one in constraint.get_variables()]
        weights = [pyo.value(weight) for _, weight in constraint.get_items()]
        copy = pyo.SOSConstraint(rule=lambda _: (members, weights), sos=constraint.level)
        self.model.add_component(f"sos_{len(self.names)}", copy)
        self.names[copy] = constraint.name
