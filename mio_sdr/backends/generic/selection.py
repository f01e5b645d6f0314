"""The rules on w alone, as the Pyomo model of the backends that keep v to themselves."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from mio_sdr.backends.tracker import Tracker
from mio_sdr.core.matrices import inverse_root
from mio_sdr.core.rules import Rules
from mio_sdr.modeling.formulations import dot

# The rows are this much looser than the rules, so that a solver's rounding never loses a support.
# Every support is checked against the rules themselves before it counts.
_SLACK = 1e-5


def selection_model(rules: Rules) -> Any:
    """One binary w for each variable or group, and at least one of them selected."""
    model = pyo.ConcreteModel()
    forced, allowed = set(rules.forced.tolist()), set(rules.allowed.tolist())
    model.w = pyo.Var(
        range(rules.n_units),
        domain=pyo.Binary,
        bounds=lambda _, i: (int(i in forced), int(i in allowed)),
    )
    w = list(model.w.values())
    model.cardinality = pyo.Constraint(expr=(1, sum(w), rules.k))
    model.rows = pyo.ConstraintList()
    for row, limit in zip(rules.rows, rules.limits.tolist(), strict=True):
        if row.any():
            model.rows.add(dot(row, w) <= limit + _SLACK)
        elif limit < 0:
            model.rows.add(sum(w) <= 0)
    return model


def offer_any_support(tracker: Tracker) -> None:
    """Offer the best single variable, completed to meet the rules, or else any support."""
    problem, rules = tracker.problem, tracker.problem.rules
    allowed = rules.variables(rules.allowed)
    live = allowed[problem.B.diagonal[allowed] > 0]
    if not len(live):
        return
    ratio = problem.A.diagonal[live] * inverse_root(problem.B.diagonal[live]) ** 2
    units = rules.complete(rules.units([live[ratio.argmax()]]))
    if units is None:
        units = rules.complete([], unlike=[np.setdiff1d(rules.allowed, rules.units(live))])
    if units is not None:
        tracker.offer(rules.variables(units))
