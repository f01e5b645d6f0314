"""The best vector with given signs on one support.

Its non-zero entries form a *face*, on which it is the leading eigenvector: no sign binds there, and
a Rayleigh quotient has no other local maximum. So this is a search for the best face whose leading
eigenvector has the signs. It is hard in general, but `_escapes` usually ends it at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mio_sdr.core import tolerances
from mio_sdr.core.loadings import Loadings
from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.core.spectrum import Spectrum
from mio_sdr.errors import InputError

#: All the faces of twelve signed variables, and about a second of work.
_MOST_FACES = 2**12

Face = frozenset[int]  # the positions in the support that are held at zero


class TooManyFacesError(InputError):
    """The signs on one support could not be settled."""


def best_signed(
    solve: Callable[[Indices], Spectrum], chosen: Indices, loadings: Loadings, sd: Floats
) -> Spectrum:
    """One eigenpair, or none. ``solve`` decomposes a subset, and ``sd`` is √B_ii on ``chosen``."""
    faces = _Faces(solve, chosen, loadings)
    signed = np.flatnonzero(faces.signs).tolist()
    is_empty = len(loadings.equalities) and loadings.is_empty(chosen)
    waiting = [] if is_empty else [(Face(), signed)]
    while waiting:
        face, droppable = waiting.pop()
        if not faces.may_improve(face):
            continue
        before = faces.value
        if not (hints := list(_escapes(faces.spectrum(face), faces.signs * sd, faces.value))):
            continue
        for hint in hints:
            faces.descend(face | hint)
        if faces.value > before:
            waiting.append((face, droppable))
        else:
            waiting += [(face | {i}, droppable[n + 1 :]) for n, i in enumerate(droppable)]
    return faces.best


class _Faces:
    """The spectra of the faces met so far, and the best one that has the signs."""

    def __init__(self, solve: Callable[[Indices], Spectrum], chosen: Indices, rule: Loadings):
        self._solve, self._chosen, self._rule = solve, chosen, rule
        self._known: dict[Face, Spectrum] = {}
        self.signs, nothing = rule.signs[chosen], np.zeros((len(chosen), 0))
        self.best = Spectrum(np.zeros(0), nothing, nothing, 0.0)

    @property
    def value(self) -> float:
        return self.best.total(1)

    def spectrum(self, face: Face) -> Spectrum:
        """With vectors as long as the support."""
        if face not in self._known:
            if len(self._known) == _MOST_FACES:
                raise TooManyFacesError(
                    f"The best signs of {np.count_nonzero(self.signs)} variables in one support "
                    "are out of reach. Lower k, or give fewer variables a sign."
                )
            kept = np.ones(len(self._chosen), bool)
            kept[list(face)] = False
            inner = self._solve(self._chosen[kept])
            vectors = np.zeros((len(kept), len(inner.values)))
            vectors[kept] = inner.vectors
            self._known[face] = replace(inner, vectors=vectors)
        return self._known[face]

    def may_improve(self, face: Face) -> bool:
        """Take the face's eigenvector if it is better. Return whether a smaller face could be."""
        if len(face) == len(self._chosen) or (own := self.spectrum(face)).total(1) <= self.value:
            return False
        if side := self._rule.orientation(self._chosen, own.vectors[:, 0]):
            self.best = replace(own, values=own.values[:1], vectors=side * own.vectors[:, :1])
        return not side

    def descend(self, face: Face) -> None:
        """Drop the entries on the lighter side until the signs hold."""
        while self.may_improve(face):
            agreement = self.signs * self.spectrum(face).vectors[:, 0]
            face |= set(np.flatnonzero(agreement * (agreement.sum() or 1) < 0).tolist())


def _escapes(spectrum: Spectrum, weights: Floats, value: float) -> Iterator[Face]:
    """Nothing if no vector of this face has the signs and beats ``value``; else entries to drop.

    In the eigenbasis, the vectors above t > λ₂ are y = (±1/√(λ₁ − t), x_h/√(t − λ_h)) with ‖x‖ < 1,
    and the signs ask for Gx ≥ h. Any μ ≥ 0 with μ'h > ‖G'μ‖ rules that out. Non-negative least
    squares finds the best μ, whose positive entries are those that the signs hold at zero.
    """
    values, rows = spectrum.values, weights[:, None] * spectrum.vectors
    t = value + tolerances.SIGNS * max(abs(value), abs(values[0]))
    if t >= values[0]:
        return
    if spectrum.null.size or not t > values[1:].max(initial=-np.inf):
        yield from (Face(np.flatnonzero(side * rows[:, 0] < 0).tolist()) for side in (1, -1))
        return
    from scipy.optimize import nnls

    rows = rows / np.sqrt(np.abs(values - t))
    noise = 16 * len(rows) * tolerances.EPS * np.abs(rows).max()
    for side in 1, -1:
        h, G = -side * rows[:, 0], rows[:, 1:]
        mu = nnls(np.r_[[h], G.T], np.eye(len(values))[0], maxiter=30 * len(rows))[0]
        if not mu @ h > np.linalg.norm(mu @ G) + noise * mu.sum():
            yield Face(np.flatnonzero(mu).tolist())
