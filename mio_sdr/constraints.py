"""Linear constraints on w, the 0/1 vector that says which variables are selected.

Variables are given by index or by name. Pass a list of constraints to `SGEP` or `SparseSDR`.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from mio_sdr.errors import InputError

__all__ = ["Constraint", "at_least", "at_most", "budget", "requires"]

Variable = int | str


@dataclass(frozen=True)
class Constraint:
    """``lower <= sum(coefficients[i] * w[i]) <= upper``."""

    coefficients: Mapping[Any, float]
    lower: float = -math.inf
    upper: float = math.inf
    name: str = "constraint"

    def __post_init__(self) -> None:
        try:
            coefficients = {key: float(value) for key, value in self.coefficients.items()}
            lower, upper = float(self.lower), float(self.upper)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.name} needs a mapping from variables to numbers, and numbers as limits."
            ) from error
        finite = all(map(math.isfinite, coefficients.values()))
        if not finite or math.isnan(lower) or math.isnan(upper):
            raise InputError(f"{self.name} needs finite coefficients, and limits that are not NaN.")
        for field, value in ("coefficients", coefficients), ("lower", lower), ("upper", upper):
            object.__setattr__(self, field, value)


def budget(costs: Mapping[Any, float] | Iterable[float], limit: float) -> Constraint:
    """The selected variables cost at most ``limit``. Give costs by variable, or all in order."""
    pairs = costs.items() if hasattr(costs, "items") else enumerate(costs)
    return Constraint(dict(pairs), upper=limit, name="budget")


def at_most(count: int, variables: Iterable[Variable]) -> Constraint:
    """At most ``count`` of these variables are selected."""
    return Constraint(_ones(variables), upper=count, name="at_most")


def at_least(count: int, variables: Iterable[Variable]) -> Constraint:
    """At least ``count`` of these variables are selected."""
    return Constraint(_ones(variables), lower=count, name="at_least")


def requires(variable: Variable, other: Variable) -> Constraint:
    """If ``variable`` is selected, then so is ``other``."""
    coefficients = {variable: 1, other: -1} if variable != other else {}
    return Constraint(coefficients, upper=0, name="requires")


def _ones(variables: Iterable[Variable]) -> dict[Variable, float]:
    return dict.fromkeys([variables] if isinstance(variables, str) else variables, 1.0)
