"""Lays a node out for the compiled search over groups and joint directions, and runs it."""

import numpy as np

from mio_sdr.backends.native.compiled.block_state import Blocks
from mio_sdr.backends.native.compiled.blocks import search_blocks
from mio_sdr.backends.native.messages import Order, Outcome
from mio_sdr.backends.native.nodes.dependence import separate
from mio_sdr.backends.native.nodes.open_stack import Frames
from mio_sdr.backends.native.nodes.pencil import Pencil, rounding
from mio_sdr.backends.native.nodes.perspective_diagonal import diagonal_below
from mio_sdr.backends.native.work_budget import is_long, setup_work, slice_of_work
from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.core.tolerances import EPS

#: The perspective bound pays for each response, and weakens with their number.
MOST_RESPONSES = 12


def search_units(pencil: Pencil, L: Floats | None, order: Order, stop: Indices) -> Outcome:
    """``L`` is a factor of A. Without one the search is on Q, which serves one direction only."""
    task, d, screen = pencil.task, pencil.problem.d, pencil.screen(order.skip_dependent)
    everything, r = np.arange(len(pencil.free)), 0 if L is None else L.shape[1]
    m, width, n_fixed = len(task.free), r + len(everything), len(pencil.spectrum.values)
    frames = Frames(task, width, screen.slots - 1)
    K, U = np.zeros((frames.levels, width, width)), np.empty((n_fixed + width, r))
    threshold, relaxed = np.inf, False
    if L is None:
        K[0] = pencil.Q(everything, everything)
    else:
        rows, Z, B = pencil.B_rows, K[0, r:, :r], K[0, r:, r:]
        L = L / np.sqrt(pencil.unit)
        U[:n_fixed] = pencil.spectrum.vectors.T @ L[pencil.fixed]
        Z[:] = L[pencil.free] * pencil.scale[:, None] - rows.T @ U[:n_fixed]
        B[:] = pencil.B(everything, everything) - rows.T @ rows
        # Taking the margin off B raises every value, because A is positive semidefinite.
        B[everything, everything] -= pencil.margin
        threshold = (order.threshold * (1 - pencil.margin) - d * _doubt(pencil)) / pencil.unit
        if screen.slots > 2 and r <= MOST_RESPONSES:
            diagonal = diagonal_below(B, is_long(order))
            if relaxed := diagonal is not None:
                K[0, r:] /= np.sqrt(diagonal)[:, None]
                B /= np.sqrt(diagonal)
            elif order.separate and (pieces := separate(task, B, task.free.repeat(pencil.widths))):
                return pieces
    blocks = Blocks(
        K=K,
        r=r,
        d=d,
        threshold=float(threshold),
        relaxed=relaxed,
        first=r + np.r_[0, np.cumsum(pencil.widths)],
        names=frames.names,
        sizes=frames.sizes,
        danger=np.zeros((frames.levels, m)),
        shares=np.full((frames.levels + 1, m), min(max(screen.slots, 1) / m, 1.0)),
        path=frames.path,
        U=U,
        n_fixed=n_fixed,
        columns=np.empty(width + 1, np.intp),
        counts=np.zeros(frames.levels, np.intp),
        T=np.empty((r, r)),
        weighted=np.empty((frames.levels, r, width)),
        X=np.zeros((frames.levels, r, width)),
        W=np.empty((width, width)),
        scratch=np.empty((2, width)),
        Z=np.empty((r, width)),
        small=np.empty((2 * pencil.widths.max(),) * 2),
        chosen=np.empty(width, np.intp),
    )
    setup = setup_work(width, split=relaxed)
    answer = search_blocks(blocks, screen, slice_of_work(setup, order), order.node_limit, stop)
    outcome = frames.outcome(blocks.danger[0], setup, *answer)
    outcome.relaxed = relaxed
    return outcome


def _doubt(pencil: Pencil) -> float:
    """LL' is A only up to rounding, which whitening the fixed variables magnifies."""
    problem, spectrum = pencil.problem, pencil.spectrum
    magnified = problem.A.diagonal[pencil.fixed] @ (spectrum.vectors**2).sum(axis=1)
    return rounding(spectrum, pencil.threshold) + 16 * problem.p * EPS * magnified
