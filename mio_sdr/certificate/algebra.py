"""The checker's linear algebra: nodes, their Schur complements, and the rounding margin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mio_sdr.errors import VerificationError

EPS = 2.0**-52

# These belong to version 1 of the format, so they must not follow changes to the search.
_RANK = 64 * EPS
_FLAT = 2e-5
_NOISE = 1e-10


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise VerificationError(f"The certificate is not valid: {otherwise}.")


def is_definite(matrix: np.ndarray) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix).diagonal()).all())
    except np.linalg.LinAlgError:
        return False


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
        scale = 2.0 ** -(np.frexp(B.diagonal())[1] // 2)
        self.A, self.B = A * scale * scale[:, None], B * scale * scale[:, None]
        self.k, self.include = min(k, len(A)), list(include)
        self.free = np.setdiff1d(np.arange(len(A)), [*include, *exclude])
        allowed = np.r_[self.include, self.free].astype(int)
        self._noise = 1e-4 * np.abs(self.A[np.ix_(allowed, allowed)]).max(initial=1e-290)
        self._ranks: dict[tuple[int, ...], int] = {}

    def value(self, support: list[int]) -> tuple[float, float]:
        """The value of a support, and how far rounding may move it."""
        A, B, error, _ = self._on_basis(support, support)[1:]
        size = np.abs(A).max(initial=0)
        require(len(B), "B vanishes on its support")
        if (n := np.count_nonzero(B.diagonal() > 0.5)) < len(B):  # concave where B vanishes
            require(is_definite(-A[n:, n:]), "its support is unbounded")
            A = A[:n, :n] - A[:n, n:] @ np.linalg.solve(A[n:, n:], A[n:, :n])
        root = np.linalg.inv(np.linalg.cholesky(B[:n, :n]))
        top = float(np.linalg.eigvalsh(root @ A @ root.T).max(initial=-np.inf))
        return top, (1e-9 + 100 * error) * size

    def restart(self, node: Node, t: float) -> Node:
        """Form the node's Schur complement from scratch, in a basis that whitens ``fixed``."""

        def form() -> np.ndarray:
            free, slots = node.free, self.k - len(node.fixed)
            others = free.tolist() if slots else []
            basis, inner = self._inner(node.fixed, node.fixed + others, t)[:2]
            cross = np.ix_(np.array(node.fixed, int), free)
            outer = t * _product(basis.T, self.B[cross]) - _product(basis.T, self.A[cross])
            rows = np.linalg.solve(np.linalg.cholesky(inner), outer)
            A, B = self.A[np.ix_(free, free)], self.B[np.ix_(free, free)]
            # Cholesky's backward error on m variables, as it can add up over any k of them.
            size = abs(t) * B.diagonal() + np.abs(A.diagonal())
            return t * B - A - rows.T @ rows - np.diag(self.k * (len(free) + 8) * EPS * size)

        require(np.isfinite(t), "it has a threshold that is not finite")
        return Node(node.fixed, node.free, form)

    def check_span(self, variables: list[int], t: float) -> None:
        leak = self._inner(variables, variables, t)[2]
        require(leak <= _NOISE, "B is too near to singular for the bound on its range")

    def is_dependent(self, variables: list[int]) -> bool:
        """Whether a variable outside ``include`` adds nothing to the rest of these."""
        return self._rank(variables) < self._rank(self.include) + len(variables) - len(self.include)

    def _rank(self, variables: list[int]) -> int:
        """The rank of B on these variables, counting a null direction on which A is not flat."""
        key = tuple(sorted(variables))
        if key not in self._ranks:
            everything = [*self.include, *self.free]
            self._ranks[key] = self._on_basis(list(key), everything)[0].shape[1]
        return self._ranks[key]

    def _inner(
        self, variables: list[int], among: list[int], t: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        basis, A, B, error, leak = self._on_basis(variables, among)
        inner = t * B - A - error * (abs(t) + np.abs(A).max(initial=0)) * np.eye(len(A))
        require(is_definite(inner), f"variables {variables[:20]} exceed its bound")
        return basis, inner, leak

    def _on_basis(
        self, variables: list[int], among: list[int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
        """A basis W that whitens B, then W'AW, W'BW, their relative error, and A's leak.

        A null direction of B is left out if A is flat along it, and is kept last otherwise.
        """
        rows = np.array(variables, int)
        A, B = self.A[np.ix_(rows, rows)], self.B[np.ix_(rows, rows)]
        unit = 1 / np.sqrt(np.where(B.diagonal() > 0, B.diagonal(), 1))[:, None]
        spread, axes = np.linalg.eigh(B * unit * unit.T)
        real = spread > max(_RANK, 8 * EPS * spread.max(initial=0), len(B) * EPS)
        basis, null, leak = unit * axes[:, real] / np.sqrt(spread[real]), unit * axes[:, ~real], 0.0
        if null.size:
            across = self.A[np.ix_(np.array(among, int), rows)]
            size = max(np.abs(across).max(), np.abs(basis.T @ A @ basis).max(initial=self._noise))
            null = null @ np.linalg.eigh(null.T @ A @ null)[1]
            flat = np.abs(across @ null).max(axis=0) <= _FLAT * size
            leak = np.abs(np.c_[basis, null].T @ A @ null[:, flat]).max(initial=0) / size
            basis = np.c_[basis, null[:, ~flat]]
        least = spread[real].min(initial=1)
        error = 2 * EPS * (len(B) / np.sqrt(least) + 2.0**-20 / least)
        return basis, basis.T @ _product(A, basis), basis.T @ _product(B, basis), error, leak


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix product whose leading part is exact, so that cancellation costs few digits."""
    shift = 2.0 ** ((55 + len(right).bit_length()) // 2)

    def head(matrix: np.ndarray, axis: int) -> np.ndarray:
        carrier = shift * 2.0 ** np.frexp(np.abs(matrix).max(axis, keepdims=True, initial=0))[1]
        return matrix + carrier - carrier

    L, R = head(left, 1), head(right, 0)
    return L @ R + ((left - L) @ R + left @ (right - R))
