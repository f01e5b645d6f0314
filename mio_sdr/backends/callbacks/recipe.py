"""The choice of pieces for one search."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mio_sdr.backends.callbacks import admm, bounds, branching, selection
from mio_sdr.backends.callbacks.node import Node
from mio_sdr.core.matrices import Floats
from mio_sdr.errors import InputError


@dataclass(frozen=True)
class Callbacks:
    """The pieces of Optimal-SGEP, as plain functions. The defaults are the paper's.

    Set a piece's parameters with `functools.partial`, as in ``partial(bounds.lb1, steps=10)``.

    Parameters
    ----------
    upper : list of functions
        Each takes a `Node` and returns a number that no support in the node exceeds. They run in
        order until one prunes the node.
    lower : list of functions
        Each takes a `Node` and returns a candidate: a support, a vector of p floats, or None.
    branch : function
        Takes a `Node` and returns one of its free indices.
    select : function
        Takes the open nodes, oldest first, and their bounds; returns the position of the next.
    warm_start : function or None
        Takes the root and returns a vector or None. Every node offers it as ``node.start``.
    """

    upper: Sequence[Callable[[Node], float]] = (bounds.ub1, bounds.ub2, bounds.ub3)
    lower: Sequence[Callable[[Node], Any]] = (bounds.lb1, bounds.lb2)
    branch: Callable[[Node], int] = branching.root_eigenvector
    select: Callable[[Sequence[Node], Floats], int] = selection.two_phase
    warm_start: Callable[[Node], Floats | None] | None = admm.screened

    def __post_init__(self) -> None:
        for role in "upper", "lower":
            given = getattr(self, role)
            functions = tuple(given) if isinstance(given, Iterable) else (given,)
            if not all(map(callable, functions)):
                raise InputError(f"{role} must be a list of functions, not {given!r}.")
            object.__setattr__(self, role, functions)
        for role in "branch", "select", "warm_start":
            given = getattr(self, role)
            if not callable(given) and (role != "warm_start" or given is not None):
                raise InputError(f"{role} must be a function, not {given!r}.")
