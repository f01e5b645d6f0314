"""Which supports count: cardinality, includes, excludes, groups and linear constraints on w."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mio_sdr.constraints import Constraint
from mio_sdr.core import tolerances
from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.core.validation import positions
from mio_sdr.errors import InputError


@dataclass(frozen=True, eq=False)
class Rules:
    """The feasible set in terms of *units*: a unit is a group, or a variable outside any group.

    Without groups, unit i is variable i. A set of units with indicator u is feasible when it holds
    ``forced``, otherwise only ``free`` ones, at most k in all, and ``rows @ u <= limits``.
    """

    k: int
    unit_of: Indices
    forced: Indices
    free: Indices
    rows: Floats
    limits: Floats  #: the feasibility tolerance is already added

    @cached_property
    def n_units(self) -> int:
        return int(self.unit_of.max()) + 1

    @property
    def grouped(self) -> bool:
        return self.n_units < len(self.unit_of)

    @cached_property
    def allowed(self) -> Indices:
        return np.union1d(self.forced, self.free)

    def units(self, variables: Iterable[int]) -> Indices:
        return np.array(sorted(set(self.unit_of[list(variables)].tolist())), dtype=np.intp)

    def variables(self, units: Iterable[int]) -> Indices:
        chosen = np.array(sorted(units), dtype=np.intp)
        return np.flatnonzero(np.isin(self.unit_of, chosen)) if self.grouped else chosen

    def admits(self, units: Iterable[int]) -> bool:
        chosen = set(units)
        return (
            len(chosen) <= self.k
            and chosen.issuperset(self.forced.tolist())
            and chosen <= self._allowed_set
            and (not len(self.rows) or all(self.rows[:, list(chosen)].sum(axis=1) <= self.limits))
        )

    def complete(
        self, units: Iterable[int], unlike: Sequence[Iterable[int]] = ()
    ) -> Indices | None:
        """A feasible superset of ``units`` that lies inside none of ``unlike``, or None."""
        chosen = set(units) | set(self.forced.tolist())
        if len(chosen) > self.k or not chosen <= self._allowed_set:
            return None
        start = np.array(sorted(chosen), dtype=np.intp)
        covers = [other for other in map(set, unlike) if chosen <= other]
        if not covers and self.admits(chosen):
            return start
        others, slots = np.setdiff1d(self.free, start), self.k - len(chosen)
        outside = [np.where(np.isin(others, list(other)), 0.0, -1.0) for other in covers]
        rows = np.vstack([self.rows[:, others], *outside])
        room = np.r_[self.limits - self.rows[:, start].sum(axis=1), [-1.0] * len(covers)]
        extra = _pick(rows, room, slots)
        return None if extra is None else np.union1d(start, others[extra])

    @cached_property
    def _allowed_set(self) -> frozenset[int]:
        return frozenset(self.allowed.tolist())


def _pick(rows: Floats, room: Floats, slots: int) -> Indices | None:
    """At most ``slots`` columns whose sum fits in ``room``, or None."""
    relief = np.sort(np.minimum(rows, 0), axis=1)[:, :slots].sum(axis=1)
    if (relief > room).any():
        return None
    single = np.flatnonzero((rows <= room[:, None]).all(axis=0))
    if len(single):
        return single[:1]
    from scipy.optimize import Bounds, LinearConstraint, milp

    ones = np.ones(rows.shape[1])
    system = [LinearConstraint(rows, ub=room), LinearConstraint(ones, ub=slots)]
    while (answer := milp(ones, constraints=system, integrality=ones, bounds=Bounds(0, 1))).success:
        picked = answer.x > 0.5
        if (rows[:, picked].sum(axis=1) <= room).all():
            return np.flatnonzero(picked)
        # HiGHS has a looser tolerance than ours: cut this point off and ask again.
        system.append(LinearConstraint(np.where(picked, 1, -1), ub=picked.sum() - 1))
    if answer.status != 2:
        raise RuntimeError(f"HiGHS could not decide the constraints: {answer.message}")
    return None


def read_groups(groups: Any, p: int, names: Sequence[str] | None) -> tuple[tuple[int, ...], ...]:
    """Disjoint groups of indices, from a list of lists or a mapping from labels to lists."""
    if groups is None:
        return ()
    listed = groups.values() if isinstance(groups, Mapping) else groups
    if not isinstance(listed, Iterable) or any(np.isscalar(group) for group in listed):
        raise InputError("groups must be a list of lists of variables, such as [[0, 1], [2, 3]].")
    found = [tuple(sorted(set(positions(group, p, names, "groups")))) for group in listed]
    counts = np.bincount([i for group in found for i in group], minlength=p)
    if counts.max() > 1:
        twice = names[int(counts.argmax())] if names else counts.argmax()
        raise InputError(f"Variable {twice} is in two groups. Merge them, or drop it from one.")
    return tuple(group for group in found if len(group) > 1)


def read_constraints(given: Any, p: int, names: Sequence[str] | None) -> tuple[Constraint, ...]:
    """The same constraints with every variable as an index."""
    listed = [given] if not isinstance(given, Iterable | None) else list(given or ())
    result = []
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise InputError(f"constraints takes mio_sdr.Constraint objects, not {constraint!r}.")
        indices = positions(constraint.coefficients, p, names, constraint.name)
        merged = dict.fromkeys(indices, 0.0)
        for i, coefficient in zip(indices, constraint.coefficients.values(), strict=True):
            merged[i] += coefficient
        result.append(Constraint(merged, constraint.lower, constraint.upper, constraint.name))
    return tuple(result)


def make_rules(
    p: int,
    k: int,
    include: Sequence[int],
    exclude: Sequence[int],
    groups: Sequence[Sequence[int]],
    constraints: Sequence[Constraint],
) -> Rules:
    leader = np.arange(p)
    for group in groups:
        leader[list(group)] = group[0]
    unit_of = np.unique(leader, return_inverse=True)[1]
    n_units = int(unit_of.max()) + 1
    forced, banned = np.unique(unit_of[list(include)]), unit_of[list(exclude)]
    free = np.setdiff1d(np.arange(n_units), np.r_[forced, banned])
    rows, limits = [], []
    for constraint in constraints:
        row = np.zeros(n_units)
        np.add.at(row, unit_of[list(constraint.coefficients)], [*constraint.coefficients.values()])
        size = np.abs(row).max() or 1.0
        for sign, limit in (1, constraint.upper), (-1, -constraint.lower):
            if limit < np.inf:
                rows.append(sign * row / size)
                limits.append(max(limit / size, -n_units - 1) + tolerances.FEASIBILITY)
    return Rules(k, unit_of, forced, free, np.reshape(rows, (-1, n_units)), np.array(limits))
