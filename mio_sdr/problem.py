"""The sparse generalized eigenvalue problem."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mio_sdr import validation
from mio_sdr.constraints import Constraint
from mio_sdr.errors import InputError
from mio_sdr.matrices import Dense, Floats, Gram, Indices, Matrix, identity, inverse_root
from mio_sdr.rules import make_rules, read_constraints, read_groups
from mio_sdr.spectrum import Spectrum, UnboundedError, decompose


class SGEP:
    """Maximize v'Av subject to v'Bv = 1, with at most k non-zero entries in v.

    Parameters
    ----------
    A : array of shape (p, p)
        Any symmetric matrix.
    B : array of shape (p, p) or None
        A positive semidefinite matrix. None is the identity.
    k : int
        The most variables that may be selected. With k ≥ p the problem is dense.
    include, exclude : indices or names
        Variables that must, or must not, be selected. Included ones count towards k.
    names : sequence of str, optional
        The variables' names. A DataFrame supplies its own.
    groups : list of lists, optional
        Variables that are selected together and count once towards k. Including or excluding a
        member does the same to its group.
    constraints : list of Constraint
        Linear constraints on which variables are selected.
    d : int
        The number of directions that share the support. The objective is the sum of the d largest
        eigenvalues on it. Above 1, A must be positive semidefinite.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        k: int,
        include: Iterable[int | str] = (),
        exclude: Iterable[int | str] = (),
        names: Sequence[str] | None = None,
        *,
        groups: Any = None,
        constraints: Iterable[Constraint] = (),
        d: int = 1,
    ) -> None:
        self._A, self._B = _read_pair(A, B)
        self.p = p = len(self._A.diagonal)
        self.k = validation.whole_number(k, "k")
        self.d = validation.whole_number(d, "d")
        self.names = _read_names(names, A, B, p)
        self.include = tuple(sorted(set(validation.positions(include, p, self.names, "include"))))
        self.exclude = tuple(sorted(set(validation.positions(exclude, p, self.names, "exclude"))))
        self.groups = read_groups(groups, p, self.names)
        self.constraints = read_constraints(constraints, p, self.names)
        self._rules = make_rules(
            p, self.k, self.include, self.exclude, self.groups, self.constraints
        )
        # A bound on every eigenvalue that whoever built the pair can vouch for, as a kernel can.
        self._known_ceiling = np.inf
        self._last_spectrum: tuple[bytes, Spectrum] | None = None
        self._check_consistency()

    @classmethod
    def from_data(
        cls, X: Any, y: Any, k: int, method: str = "sir", n_slices: int = 5, **options: Any
    ) -> "SGEP":
        """The problem of a dimension reduction method on the table X and the response y.

        ``options`` are the kernel's (``basis``, ``ridge``) and this class's own keywords.
        """
        from mio_sdr.sdr.problems import problem_from_data

        return problem_from_data(X, y, k, method, n_slices, **options)

    @property
    def A(self) -> Floats:
        """The matrix A, read-only."""
        return self._A.full

    @property
    def B(self) -> Floats:
        """The matrix B, read-only."""
        return self._B.full

    def replace(self, **changes: Any) -> "SGEP":
        """A problem with some arguments changed. Unchanged matrices are shared, not copied."""
        kept = ("k", "include", "exclude", "names", "groups", "constraints", "d")
        arguments = {name: getattr(self, name) for name in kept}
        arguments.update(A=self._A, B=self._B)
        other = SGEP(**arguments | changes)
        if not changes.keys() & {"A", "B"}:
            other._known_ceiling = self._known_ceiling
        return other

    def value(self, support: Iterable[int | str]) -> float:
        """The best objective on these variables, whether or not they are a feasible choice."""
        return self._evaluate(validation.positions(support, self.p, self.names, "support"))[0]

    def is_feasible(self, support: Iterable[int | str]) -> bool:
        """Whether selecting exactly these variables respects k and every other rule."""
        chosen = set(validation.positions(support, self.p, self.names, "support"))
        units = self._rules.units(chosen)
        return len(self._rules.variables(units)) == len(chosen) and self._rules.admits(units)

    def __repr__(self) -> str:
        parts = [f"p={self.p}", f"k={self.k}"] + ([f"d={self.d}"] if self.d > 1 else [])
        parts += [f"{role}={v}" for role in ("include", "exclude") if (v := getattr(self, role))]
        parts += [
            f"{len(v)} {role}" for role in ("groups", "constraints") if (v := getattr(self, role))
        ]
        return f"SGEP({', '.join(parts)})"

    def _evaluate(self, support: Iterable[int]) -> tuple[float, Floats]:
        """The value of a support and its d vectors as rows, each with its largest entry positive.

        The value is −inf where B vanishes on the support, so that no v has v'Bv = 1.
        """
        chosen = np.array(sorted(set(support)), dtype=np.intp)
        spectrum = self._decompose(chosen)
        leading = spectrum.vectors[:, : self.d].T
        vectors = np.zeros((self.d, self.p))
        for vector, entries in zip(vectors, leading, strict=False):
            # Entries that tie in size up to rounding must not decide the sign by that rounding.
            largest = np.argmax(np.abs(entries) >= np.abs(entries).max() * (1 - 1e-9))
            vector[chosen] = entries * np.sign(entries[largest]) + 0.0
        value = spectrum.total(self.d)
        if abs(value) <= spectrum.error:
            value = self._resolve_near_zero(chosen, leading)
        return value, vectors

    def _resolve_near_zero(self, chosen: Indices, vectors: Floats) -> float:
        """Tell a small value from a rounded 0, which a relative gap could never close."""
        A = self._A.block(chosen, chosen)
        value = float(np.sum(vectors @ A * vectors))
        magnitude = float(np.sum(np.abs(vectors) @ np.abs(A) * np.abs(vectors)))
        return value if abs(value) > 1e-13 * magnitude + 1e-28 * self._scale else 0.0

    def _decompose(self, chosen: Indices) -> Spectrum:
        key, last = chosen.tobytes(), self._last_spectrum
        if last is not None and last[0] == key:  # A search finds a support and then offers it.
            return last[1]
        A, B = self._A.block(chosen, chosen), self._B.block(chosen, chosen)
        try:
            spectrum = decompose(A, B, lambda: self._scale)
        except UnboundedError as error:
            weight = np.abs(error.direction)
            raise InputError(
                f"The problem is unbounded: B vanishes on a combination of "
                f"{self._label(chosen[weight > 1e-6 * weight.max()])} and A does not. "
                "Exclude one of these variables, or add a ridge to the diagonal of B."
            ) from None
        if len(chosen) <= 100:
            self._last_spectrum = key, spectrum
        return spectrum

    def _ceiling(self, variables: Iterable[int]) -> float:
        """A proved bound on the value of every subset of ``variables``, rounding included."""
        try:
            spectrum = self._decompose(np.fromiter(variables, np.intp))
        except InputError:  # Unbounded as a whole, though perhaps on no feasible subset.
            return self.d * self._known_ceiling
        return min(spectrum.ceiling(self.d), self.d * self._known_ceiling)

    @cached_property
    def _scale(self) -> float:
        """The largest entry of A among the allowed variables, once diag(B) = 1."""
        allowed = self._rules.variables(self._rules.allowed)
        unit = inverse_root(self._B.diagonal[allowed])
        if isinstance(self._A, Gram):
            return float((self._A.diagonal[allowed] * unit**2).max(initial=0)) or 1.0
        rows = zip(allowed, unit, strict=True)
        sizes = (size * np.abs(self.A[i, allowed] * unit).max() for i, size in rows)
        return float(max(sizes, default=0.0)) or 1.0

    def _label(self, variables: Iterable[int]) -> str:
        return ", ".join(self.names[i] if self.names else f"variable {i}" for i in variables)

    def _check_consistency(self) -> None:
        rules = self._rules
        if clash := [i for i in self.exclude if rules.unit_of[i] in rules.forced]:
            raise InputError(
                f"Both included and excluded, directly or through a group: {self._label(clash)}. "
                "Remove each from one of the lists."
            )
        if len(rules.forced) > self.k:
            raise InputError(
                f"include forces in {len(rules.forced)} variables or groups, more than "
                f"k = {self.k}. Raise k or include fewer."
            )
        if self.d > 1 and isinstance(self._A, Dense) and not validation.is_semidefinite(self.A):
            raise InputError("With d > 1, A must be positive semidefinite. Add a multiple of B.")


def _read_pair(A: Any, B: Any) -> tuple[Matrix, Matrix]:
    """Check what users give. A `Matrix` comes from within the package and is taken as it is."""
    if not isinstance(A, Matrix):
        A = Dense(validation.symmetric_matrix(A, "A"))
    p = len(A.diagonal)
    if not isinstance(B, Matrix):
        B = identity(p) if B is None else Dense(validation.semidefinite_matrix(B, "B"))
    if (q := len(B.diagonal)) != p:
        raise InputError(f"A is {p} × {p} but B is {q} × {q}. They must have the same shape.")
    return A, B


def _read_names(names: Any, A: Any, B: Any, p: int) -> tuple[str, ...] | None:
    labels = [list(M.columns) for M in (A, B) if hasattr(M, "columns")]
    labels = [columns for columns in labels if all(isinstance(c, str) for c in columns)]
    if len(labels) == 2 and labels[0] != labels[1]:
        raise InputError("A and B have different column labels. Put both in the same order.")
    if names is None and not labels:
        return None
    given = labels[0] if names is None else names
    result = tuple(map(str, given)) if isinstance(given, Iterable) else ()
    if len(result) != p or isinstance(given, str):
        raise InputError(f"names must list {p} names, one for each variable.")
    if len(set(result)) < p:
        twice = next(name for name in result if result.count(name) > 1)
        raise InputError(f"The name {twice!r} is used twice. Give each variable its own.")
    return result
