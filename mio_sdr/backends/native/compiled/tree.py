"""Depth-first search of one subtree. This is the only branching loop, whatever the bounds."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mio_sdr.backends.native.compiled.descent import GOAL, Stock
from mio_sdr.backends.native.compiled.limits import Limits, is_dependent, slots_left
from mio_sdr.backends.native.compiled.log import (
    Log,
    drop,
    is_full,
    record,
    record_dual,
    record_unit,
)
from mio_sdr.backends.native.compiled.perspective import relax, screen, set_dangers
from mio_sdr.backends.native.compiled.ranking import largest
from mio_sdr.backends.native.compiled.references import by_reference
from mio_sdr.backends.native.compiled.rows import reserve
from mio_sdr.backends.native.compiled.safe_sets import (
    SAFE,
    Growth,
    safe_by_cholesky,
    safe_by_dominance,
)
from mio_sdr.backends.native.compiled.scans import Scan, padded_stride, scan
from mio_sdr.backends.native.compiled.stack import LEAVING, Stack, descend, discard, n_included
from mio_sdr.backends.native.compiled.unit_scans import UnitScan, scan_units
from mio_sdr.backends.native.compiled.vectors import LOOP
from mio_sdr.backends.native.compiled.weights import weigh
from mio_sdr.certificate.steps import BARRED, CHOLESKY, CLOSE, DEPENDENT, DOMINANCE, FORCE, SCAN
from mio_sdr.core.jit import entry_point, integer, kernel
from mio_sdr.core.matrices import Indices

# The verdict on a node is one of these, or the (negative) step that closes it.
_BRANCH, _TRY_ALL = 0, 1

_WORK_OF_A_LOOK = 1500
_WORK_OF_A_RELAXATION = 30_000  # a scan that takes less is not worth trying to avoid
_PATIENCE = 4  # a bound gets one part in so many of the work that a scan would take
_WORK_OF_A_PAIR = 30  # for each pair of columns, where units are tested one by one
_MOST_NEEDED = 1e300  # the danger of a candidate that every failing set holds


class Bounds(NamedTuple):
    """Which tests apply to a subtree, and the scratch of each."""

    scanned_slots: int  #: 3 for `scans`, 2 for `unit_scans`, 0 for neither
    stock: Stock
    leaving: NDArray[np.bool_]
    growth: Growth
    scan: Scan
    unit_scan: UnitScan


class Allowance(NamedTuple):
    work: float
    nodes: int
    stop: Indices  #: one number, which another thread sets to end the search


@entry_point
def search(
    stack: Stack, bounds: Bounds, limits: Limits, log: Log, allowance: Allowance
) -> tuple[int, int, int]:
    """Return the deepest open level (−1: none), the suspect's length in path or 0, and the nodes.

    The suspect is a set that did not pass. A level that cannot be formed is handed back open.
    """
    return _search(
        by_reference(stack),
        by_reference(bounds),
        by_reference(limits),
        by_reference(log),
        allowance,
    )


@kernel
def _search(
    stack: Stack, bounds: Bounds, limits: Limits, log: Log, allowance: Allowance
) -> tuple[int, int, int]:
    levels, work, stop = stack.rows.levels, stack.rows.work, allowance.stop
    depth, nodes, fresh = integer(0), 0, True
    reserve(stack.rows, depth)
    while depth >= 0:
        level = levels[depth]
        if level.is_spent:
            depth -= 1
            continue
        is_over = work[0] > allowance.work or (fresh and nodes >= allowance.nodes)
        if nodes and (is_over or stop[0] or is_full(log, stack)):
            break
        s, found = slots_left(limits, stack.path, depth), integer(0)
        if fresh and s >= 0:
            if not weigh(stack, depth, s):
                break
            level.opened_at = work[0]
            _drop_dismissed(stack, depth, limits, log)
        nodes, work[0] = nodes + fresh, work[0] + _WORK_OF_A_LOOK
        if s <= 0 or level.units == 0:
            verdict = BARRED if s < 0 else SCAN
        elif _is_time_to_scan(stack, depth, s, bounds):
            verdict = _TRY_ALL
        elif stack.relaxed:
            verdict = _judge_relaxed(stack, depth, s, bounds, limits, log, stop)
        else:
            verdict = _BRANCH
        # Without a bound, the singles come first. At the root so do the pairs, so that a nearly
        # dependent one is met once and not in every leaf.
        is_first_look = fresh and verdict == _BRANCH and not stack.relaxed
        if verdict == _TRY_ALL or (is_first_look and bounds.scanned_slots):
            size = s if verdict == _TRY_ALL else 1 + (depth == 0 and bounds.scanned_slots == 3)
            found = _scan(stack, depth, size, bounds, limits, stop)
        if found:
            return depth, depth + found if found > 0 else 0, nodes
        if verdict == _BRANCH and not stack.relaxed:
            verdict = _judge_by_safe_sets(stack, depth, s, fresh, bounds, limits, stop)
        fresh = verdict == _BRANCH
        if not fresh:
            record(log, SCAN if verdict == _TRY_ALL else verdict)
            depth -= 1
            continue
        chosen = largest(stack.danger[depth], level.units)
        record_unit(log, stack.names[depth, chosen])
        depth += 1
        if not descend(stack, depth - 1, chosen, limits):
            break
    return depth, 0, nodes


@kernel
def _drop_dismissed(stack: Stack, depth: int, limits: Limits, log: Log) -> None:
    """Discard the candidates that the constraints bar, and single columns that add nothing."""
    if len(limits.room) == 0 and len(limits.B) == 0:
        return
    level, first, before = stack.rows.levels[depth], stack.first[depth], n_included(stack, depth)
    for i in range(level.units):
        a, stack.path[depth] = first[i], stack.names[depth, i]
        stack.included[before] = stack.rows.columns[depth, a]
        is_barred = len(limits.room) > 0 and slots_left(limits, stack.path, depth + 1) < 0
        is_doubtful = first[i + 1] == a + 1 and not stack.rows.diagonal[depth, a] > 0
        if is_barred or (is_doubtful and is_dependent(limits, stack.included, before + 1)):
            record_unit(log, stack.names[depth, i])
            record(log, integer(BARRED if is_barred else DEPENDENT))
            stack.names[depth, i] = LEAVING
    discard(stack, depth, level.end_step)


@kernel
def _is_time_to_scan(stack: Stack, depth: int, s: int, bounds: Bounds) -> bool:
    """Try the bound for a share of what the scan would take, so little is lost either way."""
    level = stack.rows.levels[depth]
    m, r = level.width, stack.Z.shape[1]
    if s > bounds.scanned_slots or (s == 3 and m * padded_stride(m) > len(bounds.scan.unit)):
        return False
    if not stack.relaxed or (s == 1 and not stack.grouped):
        return True
    if bounds.scanned_slots < 3:
        cost = _WORK_OF_A_PAIR * m * m / (10 if s == 1 else 1)
    else:
        cost = (2 + r) * m * m / 2 if s == 2 else (m + LOOP) ** 2 * bounds.scan.rate[0]
    if stack.rows.source.is_factor:  # Every entry is a product, and the bound is strong.
        cost += m * m * stack.rows.source.matrix.shape[1] * s
    return cost < _WORK_OF_A_RELAXATION + _PATIENCE * (stack.rows.work[0] - level.opened_at)


@kernel
def _scan(stack: Stack, depth: int, s: int, bounds: Bounds, limits: Limits, stop: Indices) -> int:
    if bounds.scanned_slots == 3:
        return scan(stack, depth, s, limits, bounds.scan, stop)
    return scan_units(stack, depth, s, limits, bounds.unit_scan, stop)


@kernel
def _judge_relaxed(
    stack: Stack, depth: int, s: int, bounds: Bounds, limits: Limits, log: Log, stop: Indices
) -> int:
    level, stock = stack.rows.levels[depth], bounds.stock
    upper, converged = relax(stack, depth, min(s, level.units), stock, stop)
    if upper < GOAL:
        record_dual(log, stack, depth)
        return CLOSE
    count, needed = screen(level.units, upper, stock, bounds.leaving)
    set_dangers(stack, depth)
    if count or needed >= 0:
        record_dual(log, stack, depth)
    if needed >= 0:
        stack.danger[depth, needed] = _MOST_NEEDED
    if count:
        drop(log, stack, depth, bounds.leaving, count)
        discard(stack, depth, level.end_step)
    if level.units == 0:
        return SCAN
    if needed >= 0:
        record(log, integer(FORCE))
        level.is_spent = 1
        return _BRANCH
    # Collinearity slows the descent, but not a factorization.
    if not converged and not stack.rows.source.is_factor:
        growth = bounds.growth
        if safe_by_cholesky(stack, depth, growth.danger, limits, growth, stop) == level.units:
            return CHOLESKY
    return _TRY_ALL if _is_time_to_scan(stack, depth, s, bounds) else _BRANCH


@kernel
def _judge_by_safe_sets(
    stack: Stack, depth: int, s: int, fresh: bool, bounds: Bounds, limits: Limits, stop: Indices
) -> int:
    """Find the larger safe set once. The node is closed when only its members are left."""
    level, danger, growth = stack.rows.levels[depth], stack.danger[depth], bounds.growth
    m = level.units
    if fresh:
        level.reason, count = CHOLESKY, safe_by_cholesky(stack, depth, danger, limits, growth, stop)
        is_plain = bounds.scanned_slots == 3 and stack.Z.shape[1] == 0 and count < m
        if is_plain and count < safe_by_dominance(stack, depth, min(s, m), growth.danger, growth):
            level.reason = DOMINANCE
            for i in range(m):
                danger[i] = growth.danger[i]
    return level.reason if danger[largest(danger, m)] == SAFE else _BRANCH
