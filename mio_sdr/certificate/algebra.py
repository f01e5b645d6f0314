"""The checker's nodes, their Schur complements, and the rounding margin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mio_sdr.certificate.blocks import Block
from mio_sdr.certificate.precise import EPS, power_scale, require


@dataclass
class Node:
    """The supports that hold ``fixed`` and otherwise only ``free``, which is sorted."""

    fixed: list[int]
    free: np.ndarray
    #: The Schur complement of tB − A, less the margin, on a superset of ``free``.
    source: tuple[np.ndarray, np.ndarray] | Callable[[], np.ndarray] | None = None

    @cached_property
    def Q(self) -> np.ndarray:
        require(self.source is not None, "it uses a node that has no threshold")
        assert self.source is not None
        if callable(self.source):
            self.source = self.source(), self.free
        matrix, names = self.source
        rows = np.searchsorted(names, self.free)
        return matrix.take(rows, 0).take(rows, 1) if len(rows) < len(names) else matrix

    def without(self, variable: int) -> "Node":
        source = (self.Q, self.free) if callable(self.source) else self.source
        return Node(self.fixed, self.free[self.free != variable], source)

    def including(self, variable: int) -> "Node":
        def pivot() -> np.ndarray:
            a = np.searchsorted(self.free, variable)
            require(self.Q[a, a] > 0, f"variables {[*self.fixed, variable]} exceed its bound")
            column = self.Q[a] / np.sqrt(self.Q[a, a])
            return (self.Q - np.outer(column, column))[rest][:, rest]

        rest = self.free != variable
        return Node([*self.fixed, variable], self.free[rest], self.source and pivot)


class Pair:
    """A and B, scaled exactly by powers of two so that diag(B) is near 1."""

    def __init__(
        self, A: np.ndarray, B: np.ndarray, k: int, include: Sequence[int], exclude: Sequence[int]
    ) -> None:
        scale = power_scale(B.diagonal())
        self.A, self.B = A * scale * scale[:, None], B * scale * scale[:, None]
        self.k, self.include = min(k, len(A)), list(include)
        self.free = np.setdiff1d(np.arange(len(A)), [*include, *exclude])
        self._flat_counts: dict[tuple[int, ...], int] = {}

    def block(self, variables: Sequence[int], others: Sequence[int] | np.ndarray = ()) -> Block:
        rows = np.r_[variables, others].astype(int)
        entries = np.ix_(rows, rows[: len(variables)])
        return Block(self.A[entries], self.B[entries], self.A[rows, rows], self.B[rows, rows])

    def restart(self, node: Node, t: float) -> Node:
        """Form the node's Schur complement from scratch."""

        def form() -> np.ndarray:
            free = node.free
            rows = self.block(node.fixed, free if len(node.fixed) < self.k else ()).eliminated(t)
            require(rows is not None, f"variables {node.fixed[:20]} exceed its bound")
            assert rows is not None
            A, B = self.A[np.ix_(free, free)], self.B[np.ix_(free, free)]
            # Cholesky's backward error on m variables, as it can add up over any k of them.
            size = abs(t) * B.diagonal() + np.abs(A.diagonal())
            Q = t * B - A - np.diag(self.k * (len(free) + 8) * EPS * size)
            return Q - rows.T @ rows if rows.size else Q

        require(np.isfinite(t), "it has a threshold that is not finite")
        return Node(node.fixed, node.free, form)

    def is_dependent(self, variables: list[int], t: float) -> bool:
        """Whether a variable outside ``include`` adds nothing to the rest of these."""
        return self._count_flat(variables, t) > self._count_flat(self.include, t)

    def _count_flat(self, variables: list[int], t: float) -> int:
        key = tuple(sorted(variables))
        if key not in self._flat_counts:
            self._flat_counts[key] = self.block(key, np.setdiff1d(self.free, key)).count_flat(t)
        return self._flat_counts[key]
