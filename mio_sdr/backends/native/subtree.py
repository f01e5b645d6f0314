"""Lays a node out for a compiled search, runs it, and reads back what is left open."""

import numpy as np

from mio_sdr.backends.native.compiled.blocks import Blocks, search_blocks
from mio_sdr.backends.native.compiled.perspective import SPARE
from mio_sdr.backends.native.compiled.tree import Log, Stack, search
from mio_sdr.backends.native.diagonal import is_definite, split
from mio_sdr.backends.native.pencil import Pencil, rounding
from mio_sdr.backends.native.tasks import Order, Outcome, Piece, Task
from mio_sdr.certificate.steps import CHOLESKY, RESTART
from mio_sdr.matrices import Floats, Indices

#: A thread's stack of matrices. A search that needs more levels hands its deepest node back.
_STACK_BYTES = 2**26
_LEAST_LEVELS = 3
_LOG_ENTRIES = 2**22


def search_variables(pencil: Pencil, order: Order, stop: Indices) -> Outcome:
    """One direction, no groups."""
    m, task = len(pencil.free), pencil.task
    everything, screen = np.arange(m), pencil.screen(order.skip_dependent)
    B = pencil.B(everything, everything)
    Q, diagonal = pencil.Q(everything, everything, B), np.zeros(m)
    stack = _stack(m, min(screen.slots, m), _levels(m, screen.slots))
    log, parts = _log(m, order.certify), None
    if screen.slots > 3 and m > 3:
        if is_definite(Q):
            return Outcome([], proof=_proof(pencil, order, diagonal, [CHOLESKY], log, []))
        B -= pencil.B_rows.T @ pencil.B_rows
        parts = split(Q, B, pencil.threshold / pencil.unit, refinements=REFINE(m))
    if parts:
        diagonal, scale = parts[0], 1 / np.sqrt(parts[0])
        Q *= scale
        Q *= scale[:, None]
        stack.vectors[0, 0, :m] = parts[1] * scale
    stack.Q[0, :, :m] = Q
    stack = stack._replace(relaxed=parts is not None)
    del Q, B
    answer = search(stack, screen, log, order.budget, order.node_limit, stop)
    outcome = _outcome(task, stack, *answer)
    steps = log.steps[: log.counts[0]]
    steps[steps >= 0] = task.free[steps[steps >= 0]]
    outcome.proof = _proof(pencil, order, diagonal, steps, log, outcome.open)
    return outcome


def search_units(pencil: Pencil, L: Floats | None, order: Order, stop: Indices) -> Outcome:
    """Groups, or joint directions with A = LL'."""
    everything, screen = np.arange(len(pencil.free)), pencil.screen(order.skip_dependent)
    m, r = len(pencil.task.free), 0 if L is None else L.shape[1]
    width, n_fixed = r + len(everything), len(pencil.spectrum.values)
    K = np.empty((_levels(width, screen.slots), width, width))
    U, threshold = np.empty((n_fixed + width, r)), np.inf
    if L is None:
        K[0] = pencil.Q(everything, everything)
    else:
        # Taking the margin off B raises every value, because A is positive semidefinite.
        rows = pencil.B_rows
        U[:n_fixed] = pencil.spectrum.vectors.T @ L[pencil.fixed]
        K[0, r:, :r] = L[pencil.free] * pencil.scale[:, None] - rows.T @ U[:n_fixed]
        K[0, r:, r:] = pencil.B(everything, everything) - rows.T @ rows
        K[0, r + everything, r + everything] -= pencil.margin
        threshold = order.threshold * (1 - pencil.margin)
        threshold -= pencil.problem.d * rounding(pencil.spectrum, threshold)
    names, sizes, path = _frames(m, len(K))
    blocks = Blocks(
        K=K,
        r=r,
        d=pencil.problem.d,
        threshold=threshold,
        first=r + np.r_[0, np.cumsum(pencil.widths)],
        names=names,
        sizes=sizes,
        danger=np.zeros((len(K), m)),
        path=path,
        U=U,
        n_fixed=n_fixed,
        columns=np.empty(width + 1, np.intp),
        counts=np.zeros(len(K), np.intp),
        W=np.empty((width, width)),
        pivots=np.empty(width),
        Z=np.empty((r, width)),
        small=np.empty((2 * pencil.widths.max(),) * 2),
        chosen=np.empty(width, np.intp),
    )
    answer = search_blocks(blocks, screen, order.budget, order.node_limit, stop)
    return _outcome(pencil.task, blocks, *answer)


def restart_piece(pencil: Pencil, diagonal: Floats, piece: Piece) -> Piece:
    """Put before a proof the threshold and the diagonal, in the checker's scaling."""
    remainder = np.frexp(pencil.problem._B.diagonal[pencil.free])
    in_units = diagonal * pencil.unit * np.ldexp(remainder[0], remainder[1] % 2)
    numbers = np.r_[pencil.threshold, (1 - SPARE / 3) * in_units]
    return piece._replace(steps=np.r_[RESTART, piece.steps], numbers=numbers)


def _proof(
    pencil: Pencil,
    order: Order,
    diagonal: Floats,
    steps: Indices | list[int],
    log: Log,
    rest: list[Task],
) -> dict:
    if not order.certify or not len(steps):
        return {}
    weights = log.weights[: log.counts[1]]
    piece = Piece.of(list(steps), rest)._replace(weights=weights[weights != _ABSENT])
    return {pencil.task.key: restart_piece(pencil, diagonal, piece)}


_ABSENT = np.iinfo(np.int16).min


def REFINE(m):
    import os

    return int(os.environ.get("REFINE", 3 if m <= 150 else 0))


def _levels(width: int, slots: int) -> int:
    return max(min(slots - 1, max(_STACK_BYTES // (8 * width * width), _LEAST_LEVELS)), 1)


def _frames(m: int, levels: int) -> tuple[Indices, Indices, Indices]:
    names, sizes = np.empty((levels + 1, m), np.intp), np.zeros(levels + 1, np.intp)
    names[0], sizes[0] = np.arange(m), m
    return names, sizes, np.zeros(levels + 3, np.intp)


def _stack(m: int, slots: int, levels: int) -> Stack:
    # Rows of an odd number of cache lines keep a column from falling into few cache sets.
    width = (m + 7) // 16 * 16 + 8
    names, sizes, path = _frames(m, levels)
    return Stack(
        Q=_aligned((levels, m, width)),
        vectors=np.zeros((levels, 4, width)),
        names=names,
        sizes=sizes,
        reasons=np.zeros(levels, np.intp),
        path=path,
        relaxed=False,
        W=_aligned((m, width)),
        tops=np.empty((m, max(slots, 1))),
        scratch=_aligned((4, width)),
        members=np.empty(m, np.intp),
    )


def _aligned(shape: tuple[int, ...]) -> Floats:
    size = int(np.prod(shape))
    memory = np.empty(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(shape)


def _log(m: int, certify: bool) -> Log:
    rows = _LOG_ENTRIES // max(m, 1024) if certify else 0
    weights = np.full((rows, m), _ABSENT, np.int16)
    return Log(
        np.empty(_LOG_ENTRIES // 16 if certify else 0, np.intp), weights, np.zeros(2, np.intp)
    )


def _outcome(
    task: Task, frames: Stack | Blocks, depth: int, length: int, nodes: int, work: float
) -> Outcome:
    path = tuple(task.free[frames.path[: max(depth, length)]].tolist())
    tasks = [
        Task(task.fixed + path[:at], task.free[np.sort(frames.names[at, : frames.sizes[at]])])
        for at in range(depth, -1, -1)
    ]
    return Outcome(tasks, nodes, work, path[depth:] if length else None)
