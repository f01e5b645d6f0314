"""What a callback sees of a search: one node, whichever tree it comes from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mio_sdr.backends.callbacks.root import Mask, Root, read_only
from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.errors import InputError
from mio_sdr.problem import SGEP


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """The supports w with l ≤ w ≤ u and at most k variables. Read-only.

    Use `Node.of` to make one outside a search.

    Attributes
    ----------
    l, u : boolean arrays of length p
        The variables that are selected, and those that may be.
    root : Root
        Cached quantities of the whole problem.
    """

    l: Mask  # noqa: E741
    u: Mask
    root: Root
    _start: Floats | None = None

    @classmethod
    def of(
        cls, problem: SGEP, include: Iterable[int | str] = (), exclude: Iterable[int | str] = ()
    ) -> "Node":
        """The root of a problem, or the node that also includes and excludes these variables."""
        if not isinstance(problem, SGEP):
            raise InputError(f"A node belongs to an SGEP, not to {type(problem)}.")
        if problem.groups or problem.d > 1:
            raise InputError("Callbacks cannot honour groups or d > 1. Use backend='native'.")
        asked = problem.replace(include=include, exclude=exclude)
        both = problem.replace(
            include=problem.include + asked.include, exclude=problem.exclude + asked.exclude
        )
        everyone = np.arange(problem.p)
        selected, allowed = np.isin(everyone, both.include), ~np.isin(everyone, both.exclude)
        return cls(read_only(selected), read_only(allowed), Root(problem))

    @property
    def problem(self) -> SGEP:
        return self.root.problem

    @cached_property
    def included(self) -> Indices:
        """The indices with l = 1."""
        return read_only(np.flatnonzero(self.l))

    @property
    def allowed(self) -> Indices:
        """The indices with u = 1."""
        return np.flatnonzero(self.u)

    @cached_property
    def free(self) -> Indices:
        """The indices with l = 0 and u = 1."""
        return read_only(np.flatnonzero(self.u & ~self.l))

    @property
    def slots(self) -> int:
        """How many more variables may be selected: k − Σl."""
        return self.problem.k - len(self.included)

    @property
    def start(self) -> Floats:
        """The warm start of the search or, without one, the root's leading eigenvector."""
        return self.root.vector if self._start is None else self._start

    def value(self, vector: Floats) -> float:
        """v'Av / v'Bv, or −inf where v'Bv = 0."""
        at = np.flatnonzero(vector)
        A, B = self.root.pair(at)
        v = np.asarray(vector)[at] * self.root.sd[at]
        return float(v @ A @ v / length) if (length := v @ B @ v) > 0 else -np.inf

    def __repr__(self) -> str:
        return f"Node(included={self.included.tolist()}, {len(self.free)} free, k={self.problem.k})"

    def holds(self, support: Iterable[int]) -> bool:
        chosen = list(support)
        return bool(self.u[chosen].all() and self.l[chosen].sum() == len(self.included))

    def child(self, variable: int, included: bool) -> "Node":
        selected, allowed = self.l.copy(), self.u.copy()
        selected[variable] = allowed[variable] = included
        return replace(self, l=read_only(selected), u=read_only(allowed))
