"""The ways to write a node as the regression (M, Z, U, τ) that the compiled search takes.

- The *pencil*, for one direction and any A: M is Q = tB − A, and there are no responses. With
  M = Q + zz', Z = z and τ = 1 it is the same test, and M can be definite as a whole.
- The *responses*, for A = LL': M is B, Z is L' and τ is t. On a wide table M stays a factor.

Where M is definite, its columns are scaled until M − I is, and the perspective bound applies.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mio_sdr.backends.native.compiled.rows import Source
from mio_sdr.backends.native.messages import Frame, Hint
from mio_sdr.backends.native.nodes.pencil import Pencil
from mio_sdr.backends.native.nodes.perspective_diagonal import UNUSED, confirm, times
from mio_sdr.core.matrices import Floats, Gram, Indices
from mio_sdr.core.tolerances import EPS

_NONE = np.zeros((0, 0))


@dataclass(frozen=True)
class Form:
    """A node's regression. Its columns are ordered by unit."""

    frame: Frame
    units: Indices
    widths: Indices
    source: Source
    diagonal: Floats
    Z: Floats
    U: Floats
    threshold: float
    #: The source less steps' · steps is M.
    steps: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    hint: Hint | None = None  #: for the nodes that it leaves open


def dense_form(
    pencil: Pencil, frame: Frame, M: Floats, Z: Floats, U: Floats, threshold: float
) -> Form:
    source = _dense_source(M)
    return Form(frame, pencil.units, pencil.widths, source, M.diagonal(), Z, U, threshold)


def plain_pencil(pencil: Pencil, Q: Floats) -> Form:
    return dense_form(pencil, pencil.frame(), Q, np.zeros((0, len(Q))), np.zeros((0, 0)), 1.0)


def split_pencil(pencil: Pencil, Q: Floats, z: Floats) -> Form:
    M = np.outer(z, z)
    M[np.diag_indices(len(M))] *= 1 - pencil.margin
    M += Q
    return dense_form(pencil, pencil.frame()._replace(z=z), M, z[None], np.zeros((0, 1)), 1.0)


def responses(pencil: Pencil, L: Floats, B: Floats) -> Form:
    """``B`` is the Schur complement."""
    # Taking the margin off B raises every value, because A is positive semidefinite.
    M = B.copy()
    M[np.diag_indices(len(M))] -= pencil.margin
    frame = pencil.frame()._replace(basis=pencil.scale, is_pencil=False)
    return dense_form(pencil, frame, M, *_responses(pencil, L, pencil.margin))


def folded(form: Form, axes: Floats, margin: float) -> Form:
    """One direction of several with a price, as a single response along the last of ``axes``.

    A set passes if [[M, Z'], [Z, τI − U'U]] is definite on it. Letting the price raise τ along that
    axis alone asks for a little more, and the other axes can then be eliminated once and for all.
    """
    Z, U = axes.T @ form.Z, form.U @ axes
    corner = form.threshold * (1 - margin) * np.eye(len(Z)) - U.T @ U
    root = np.linalg.cholesky(corner[:-1, :-1])
    steps, lead = np.linalg.solve(root, Z[:-1]), np.linalg.solve(root, corner[:-1, -1])
    M = form.source.matrix - steps.T @ steps
    M[np.diag_indices(len(M))] -= margin
    return replace(
        form,
        frame=form.frame._replace(axis=axes[:, -1]),
        source=_dense_source(M),
        diagonal=M.diagonal(),
        Z=Z[-1:] - lead @ steps,
        U=np.zeros((0, 1)),
        threshold=float(corner[-1, -1] - lead @ lead),
    )


def relaxed(form: Form, guess: Floats) -> Form | None:
    """A dense form in a basis for the perspective bound, if a multiple of ``guess`` is one."""
    confirmed = confirm(form.source.matrix, guess)
    if confirmed is None:
        return None
    M, basis = confirmed[0], confirmed[1] * guess
    Z, whole = times(form.Z, basis), (basis.T * form.frame.basis).T
    z = None if form.frame.z is None else Z[0]
    source = _dense_source(M)
    frame = form.frame._replace(basis=whole, z=z, relaxed=True)
    return replace(form, frame=frame, source=source, diagonal=M.diagonal(), Z=Z)


def wide_responses(pencil: Pencil, L: Floats, products: Floats | None) -> Form:
    """B = FF' + diag(ridge), so the ridge is a D. F is not copied. ``products`` is FF'."""
    B = pencil.problem.B
    assert isinstance(B, Gram)
    assert B.ridge is not None
    margin = pencil.margin_for(B.factor.shape[1] + len(pencil.fixed) + pencil.most_added)
    Z, U, threshold = _responses(pencil, L, margin)
    basis = 1 / np.sqrt((1 - UNUSED) * (B.ridge[pencil.free] * pencil.scale**2 - margin))
    steps, scale = pencil.B_rows * basis, pencil.scale * basis
    return Form(
        frame=pencil.frame()._replace(basis=scale, is_pencil=False, relaxed=True),
        units=pencil.units,
        widths=pencil.widths,
        source=_factor_source(B.factor, pencil.free, scale, products),
        diagonal=(1 - margin) * basis**2 - np.einsum("ij,ij->j", steps, steps),
        Z=Z * basis,
        U=U,
        threshold=threshold,
        steps=steps,
    )


def _responses(pencil: Pencil, L: Floats, margin: float) -> tuple[Floats, Floats, float]:
    """Z, U and τ, in the pencil's units."""
    problem, spectrum, root = pencil.problem, pencil.spectrum, np.sqrt(pencil.unit)
    U = spectrum.vectors.T @ (L[pencil.fixed] / root)
    Z = L[pencil.free].T * (pencil.scale / root) - U.T @ pencil.B_rows
    # LL' is A only up to rounding, which whitening the fixed variables magnifies.
    magnified = problem.A.diagonal[pencil.fixed] @ (spectrum.vectors**2).sum(axis=1)
    terms = L.shape[1] + len(pencil.fixed) if isinstance(problem.A, Gram) else problem.p
    doubt = spectrum.rounding(pencil.threshold) + 16 * terms * EPS * magnified
    return Z, U, float((pencil.threshold * (1 - margin) - problem.d * doubt) / pencil.unit)


def _dense_source(M: Floats) -> Source:
    no_variables, nothing = np.zeros(0, np.uint32), np.zeros(0)
    return Source(_frozen(M), False, no_variables, nothing, _NONE, _frozen(_NONE), nothing)


def _factor_source(F: Floats, variables: Indices, scale: Floats, products: Floats | None) -> Source:
    known, image = _frozen(_NONE if products is None else products), np.empty(F.shape[1])
    return Source(_frozen(F), True, variables.astype(np.uint32), scale, _NONE, known, image)


def _frozen(matrix: Floats) -> Floats:
    """Always read-only, or Numba would compile the search again for the other kind."""
    matrix = np.ascontiguousarray(matrix).view()
    matrix.setflags(write=False)
    return matrix
