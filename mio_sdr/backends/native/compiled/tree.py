"""Depth-first search of one subtree, for a single direction and single variables.

Level l of the stack is a node: path[:l] is included, and Q[l] is the Schur complement on its
candidates. Branching moves a candidate out of level l and into the path of level l + 1, so at any
moment the levels are exactly the open nodes, and the search can stop and hand them back.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mio_sdr.backends.native.compiled.jit import entry_point, integer, kernel
from mio_sdr.backends.native.compiled.perspective import CLOSED, OPEN, relax
from mio_sdr.backends.native.compiled.safe_sets import (
    SAFE,
    largest,
    safe_by_cholesky,
    safe_by_dominance,
)
from mio_sdr.backends.native.compiled.scans import Scan, scan
from mio_sdr.backends.native.compiled.screen import Screen, is_dismissed, slots_left
from mio_sdr.certificate.steps import CHOLESKY, DEPENDENT, DOMINANCE, PERSPECTIVE, SCAN
from mio_sdr.core.matrices import Floats, Indices

_BRANCH = 0  # the verdict on a node that stays open; a closed one gets its (negative) step
_Z, _X, _NX, _DANGER = range(4)


class Stack(NamedTuple):
    Q: Floats  #: levels × m × m
    vectors: Floats  #: per level: z, x and Nx of the perspective bound, and the danger
    names: Indices  #: per level, each candidate's number at the root
    sizes: Indices
    reasons: Indices  #: per level, the test that its safe set passed
    path: Indices
    relaxed: bool  #: whether the perspective bound applies
    W: Floats  #: this and the rest are scratch
    tops: Floats
    scratch: Floats
    members: Indices
    scan: Scan


class Log(NamedTuple):
    """The proof as it grows. With empty arrays nothing is recorded."""

    steps: Indices
    weights: NDArray[np.int16]
    counts: Indices  #: the steps and the rows of weights in use


@entry_point
def search(
    stack: Stack, screen: Screen, log: Log, budget: float, node_limit: int, stop: Indices
) -> tuple[int, int, int, float]:
    """Return the deepest open level (−1: none), the suspect's length in path, nodes and work.

    Work is counted in entries of Q touched. The suspect is a set that failed the pivot test.
    """
    depth, nodes, work, fresh = integer(0), 0, 0.0, True
    while depth >= 0:
        work, screen.work[0] = work + screen.work[0], 0.0
        if nodes and (work > budget or stop[0] or _is_full(log) or (fresh and nodes >= node_limit)):
            break
        s, verdict, found, rows = slots_left(screen, stack.path, depth), SCAN, 0, 0
        nodes += fresh
        if s <= 3:
            found, rows = _scan_level(stack, depth, s, screen)
        elif fresh and depth == len(stack.Q):
            return depth, 0, nodes - 1, work
        elif fresh:
            if depth == 0:  # So that a nearly dependent pair is met once, and not in every leaf.
                found, rows = _scan_level(stack, depth, integer(2), screen)
            else:
                rows = _pivot(stack, depth)
            found = found or _drop_dismissed(stack, depth, screen, log)
        m = stack.sizes[depth]
        if s > 3 and m and not found:
            verdict, more = _judge(stack, depth, s, fresh, stop)
            rows += more
        work += (rows + 10) * (m + 40)
        if found:
            return depth, depth + found, nodes, work
        fresh = verdict == _BRANCH
        if fresh:
            _branch(stack, depth, log)
        else:
            _record_leaf(stack, depth, verdict, log)
        depth += 1 if fresh else -1
    return depth, 0, nodes, work


@kernel
def _scan_level(stack: Stack, depth: int, s: int, screen: Screen) -> tuple[int, int]:
    """Scan a level straight from its parent's matrix."""
    Q, m, lead = stack.Q[max(depth - 1, 0)], stack.sizes[depth], stack.scan.lead
    for i in range(m):
        lead[i] = Q[m, i] / np.sqrt(Q[m, m]) if depth else 0.0
    return scan(Q, m, s, stack.names[depth], stack.path, depth, screen, stack.scan)


@kernel
def _drop_dismissed(stack: Stack, depth: int, screen: Screen, log: Log) -> int:
    """Leave only candidates with a positive pivot, or return 1 for a suspect among them."""
    for i in range(stack.sizes[depth] - 1, -1, -1):
        fails = not stack.Q[depth, i, i] > 0
        stack.path[depth] = stack.names[depth, i]
        if fails or (len(screen.room) and slots_left(screen, stack.path, depth + 1) < 0):
            if not is_dismissed(screen, stack.path, depth + 1):
                return 1
            _record(log, stack.path[depth])
            _record(log, integer(DEPENDENT))
            _remove(stack, depth, i)
    return 0


@kernel
def _judge(stack: Stack, depth: int, s: int, fresh: bool, stop: Indices) -> tuple[int, int]:
    """Close the node, or leave a danger for each candidate. Also return the rows that it took."""
    Q, m, vectors = stack.Q[depth], stack.sizes[depth], stack.vectors[depth]
    z, x, danger, s = vectors[_Z], vectors[_X], vectors[_DANGER], min(s, m)
    if stack.relaxed:
        outcome, rows = relax(Q, m, s, z, x, vectors[_NX], stack.scratch[0], stack.scratch[1])
        if outcome == CLOSED:
            return PERSPECTIVE, rows
        if outcome != OPEN:  # Collinearity slows the descent, but not a factorization.
            count = safe_by_cholesky(Q, m, danger, stack.W, stop)
            rows += count * count // 4
            if count == m:
                return CHOLESKY, rows
        for i in range(m):
            danger[i] = x[i] * x[i] * (Q[i, i] + z[i] * z[i])
        return _BRANCH, rows
    rows = 0
    if fresh:
        count = safe_by_cholesky(Q, m, danger, stack.W, stop)
        stack.reasons[depth], rows = CHOLESKY, count * count // 4 + 8 * m
        other = stack.scratch[3]
        if m > count < safe_by_dominance(Q, m, s, other, stack.tops, stack.scratch, stack.members):
            stack.reasons[depth] = DOMINANCE
            for i in range(m):
                danger[i] = other[i]
    return stack.reasons[depth] if danger[largest(danger, m)] == SAFE else _BRANCH, rows


@kernel
def _branch(stack: Stack, depth: int, log: Log) -> None:
    """Move the most dangerous candidate to the path, and open the next level."""
    _remove(stack, depth, largest(stack.vectors[depth, _DANGER], stack.sizes[depth]))
    m = stack.sizes[depth + 1] = stack.sizes[depth]
    stack.path[depth] = stack.names[depth, m]
    _record(log, stack.path[depth])
    for i in range(m):
        stack.names[depth + 1, i] = stack.names[depth, i]


@kernel
def _pivot(stack: Stack, depth: int) -> int:
    """Form a level from its parent, whose last row is the included candidate. Return its rows."""
    Q, m = stack.Q[depth - 1], stack.sizes[depth]
    column, inverse = Q[m], 1 / Q[m, m]
    for i in range(m):
        source, target, step = Q[i], stack.Q[depth, i], column[i] * inverse
        for j in range(m):
            target[j] = source[j] - step * column[j]
    parent, child, along = stack.vectors[depth - 1], stack.vectors[depth], 0.0
    stretch = np.sqrt(1 + parent[_Z, m] ** 2 * inverse)
    for i in range(m):
        along += column[i] * parent[_X, i]
    for i in range(m):
        step = column[i] * inverse
        child[_Z, i] = (parent[_Z, i] - step * parent[_Z, m]) / stretch
        child[_X, i] = parent[_X, i] * stretch
        child[_NX, i] = (parent[_NX, i] - step * along) * stretch
    return m


@kernel
def _remove(stack: Stack, depth: int, a: int) -> None:
    """Swap candidate a to the end of its level and shorten the level by one."""
    Q, vectors, names = stack.Q[depth], stack.vectors[depth], stack.names[depth]
    m = stack.sizes[depth] = stack.sizes[depth] - 1
    for j in range(m + 1):
        Q[a, j], Q[m, j] = Q[m, j], Q[a, j]
    Q[a, a], Q[a, m], Q[m, a], Q[m, m] = Q[a, m], Q[a, a], Q[m, m], Q[m, a]
    for j in range(m):
        Q[j, a] = Q[a, j]
    names[a], names[m] = names[m], names[a]
    for r in range(len(vectors)):
        vectors[r, a], vectors[r, m] = vectors[r, m], vectors[r, a]
    Nx, column, weight = vectors[_NX], Q[m], vectors[_X, m]
    for j in range(m):
        Nx[j] -= weight * column[j]


@kernel
def _record(log: Log, step: int) -> None:
    if len(log.steps):
        log.steps[log.counts[0]] = step
        log.counts[0] += 1


@kernel
def _record_leaf(stack: Stack, depth: int, step: int, log: Log) -> None:
    _record(log, step)
    if step == PERSPECTIVE and len(log.steps):
        g, m, top = stack.scratch[0], stack.sizes[depth], 1e-300
        for i in range(m):
            top = max(top, abs(g[i]))
        for i in range(m):
            log.weights[log.counts[1], stack.names[depth, i]] = np.rint(32767 * (g[i] / top))
        log.counts[1] += 1


@kernel
def _is_full(log: Log) -> bool:
    """Whether one more node, which may drop every candidate, could overflow the log."""
    spare = len(log.steps) - log.counts[0] - 2 * log.weights.shape[1] - 1
    return len(log.steps) > 0 and (spare < 0 or log.counts[1] == len(log.weights))
