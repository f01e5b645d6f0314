"""Lays a node out for the compiled search over single variables, and runs it."""

import math

import numpy as np

from mio_sdr.backends.native.compiled.scans import Scan
from mio_sdr.backends.native.compiled.tree import Log, Stack, search
from mio_sdr.backends.native.messages import Order, Outcome, Piece
from mio_sdr.backends.native.nodes.dependence import separate
from mio_sdr.backends.native.nodes.open_stack import Frames
from mio_sdr.backends.native.nodes.pencil import Pencil
from mio_sdr.backends.native.nodes.perspective_diagonal import is_definite, split
from mio_sdr.backends.native.work_budget import is_long, setup_work, slice_of_work
from mio_sdr.certificate.steps import CHOLESKY
from mio_sdr.core.matrices import Indices

_LOG_STEPS, _LOG_WEIGHTS = 2**18, 2**21
_ABSENT = np.iinfo(np.int16).min


def search_variables(pencil: Pencil, order: Order, stop: Indices) -> Outcome:
    m, task, screen = len(pencil.free), pencil.task, pencil.screen(order.skip_dependent)
    everything, parts = np.arange(m), None
    B = pencil.B(everything, everything)
    Q = pencil.Q(everything, everything, B)
    # The search drops the other candidates, or stops at them, before it needs the split.
    live = np.flatnonzero(Q.diagonal() > 0)
    if min(screen.slots, len(live)) > 3:
        if len(pencil.fixed):
            B -= pencil.B_rows.T @ pencil.B_rows
        block = np.ix_(live, live) if len(live) < m else ...
        parts = split(Q[block], B[block], pencil.threshold / pencil.unit, is_long(order))
        if parts is None and is_definite(Q):
            return Outcome([], proof=pencil.proof(Piece.of([CHOLESKY])))
        if (
            parts is None
            and order.separate
            and (pieces := separate(task, B[block], task.free[live]))
        ):
            return pieces
    frames, diagonal = Frames(task, m, screen.slots - 3), np.zeros(m)
    stack, log = _stack(frames, m, screen.slots, parts is not None), _log(m, order.certify)
    if parts:
        scale = np.ones(m)
        diagonal[live], scale[live] = parts.d, 1 / np.sqrt(parts.d)
        Q *= scale
        Q *= scale[:, None]
        stack.vectors[0, 0, live] = parts.z * scale[live]
    stack.Q[0, :, :m] = Q
    del Q, B
    setup = setup_work(m, split=stack.relaxed)
    answer = search(stack, screen, log, slice_of_work(setup, order), order.node_limit, stop)
    outcome = frames.outcome(stack.vectors[0, -1], setup, *answer)
    outcome.relaxed = stack.relaxed
    if len(steps := log.steps[: log.counts[0]]):
        steps[steps >= 0] = task.free[steps[steps >= 0]]
        weights = log.weights[: log.counts[1]]
        piece = Piece.of(steps, outcome.open)._replace(weights=weights[weights != _ABSENT])
        outcome.proof = pencil.proof(piece, diagonal)
    return outcome


def _stack(frames: Frames, m: int, slots: int, relaxed: bool) -> Stack:
    # Rows of an odd number of cache lines keep a column from falling into few cache sets.
    width = (m + 7) // 16 * 16 + 8
    return Stack(
        Q=_aligned(frames.levels, m, width),
        vectors=np.zeros((frames.levels, 4, width)),
        names=frames.names,
        sizes=frames.sizes,
        reasons=np.zeros(frames.levels, np.intp),
        path=frames.path,
        relaxed=relaxed,
        W=_aligned(m, width),
        tops=np.empty((m, min(slots, m) + 1)),
        scratch=_aligned(4, width),
        members=np.empty(m, np.intp),
        scan=scan_space(m),
    )


def scan_space(m: int) -> Scan:
    width = (m + 15) // 32 * 32 + 16
    marks = np.zeros(width, np.uint8)
    R, pivots = _aligned(m, width, dtype=np.float32), _aligned(width, dtype=np.float32)
    return Scan(np.zeros(m), np.empty(m), R, pivots, marks, marks.view(np.uint64))


def _aligned(*shape: int, dtype: type = np.float64) -> np.ndarray:
    size = math.prod(shape)
    memory: np.ndarray = np.empty(size + 16, dtype)
    return memory[-memory.ctypes.data % 64 // memory.itemsize :][:size].reshape(shape)


def _log(m: int, certify: bool) -> Log:
    weights = np.full((_LOG_WEIGHTS // max(m, 1024) * certify, m), _ABSENT, np.int16)
    return Log(np.empty(_LOG_STEPS * certify, np.intp), weights, np.zeros(2, np.intp))
