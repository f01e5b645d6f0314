"""The last three levels of the tree for one direction and single columns, in one pass.

There a set passes exactly when its block of Q = M − (TZ)'(TZ) is positive definite. Scaled to a
unit diagonal, a triple whose entries are all below 1/2 is diagonally dominant. So only a *heavy*
pair, with a larger entry, needs a look at every third candidate. That look is in single precision,
with room for its rounding, and whatever it cannot clear is decided in double.

A scan appends the first suspect that it meets to path[:depth] and returns its length, or 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mio_sdr.backends.native.compiled.limits import Limits, is_dismissed, slots_left
from mio_sdr.backends.native.compiled.rows import row, write_row
from mio_sdr.backends.native.compiled.stack import Stack
from mio_sdr.backends.native.compiled.vectors import LOOP, subtract
from mio_sdr.core.jit import integer, kernel
from mio_sdr.core.matrices import Floats, Indices

Singles = NDArray[np.float32]

_HEAVY = np.float32(0.4999)
_ALMOST_ONE = np.float32(1 - 2e-6)  # several times what single precision can lose on an entry
_NEVER = np.float32(1e30)  # a pivot that no entry can beat


class Scan(NamedTuple):
    """Scratch for a scan."""

    scale: Floats  #: to a unit diagonal, or 0 for a candidate that is dismissed
    lines: Floats  #: two rows of Q
    unit: Singles  #: Q at a unit diagonal, flat
    pivots: Singles
    marks: NDArray[np.uint8]
    words: NDArray[np.uint64]  #: the same memory as the marks, to skip eight at a time
    rate: Floats  #: one number: the work of the last scan of triples, for each pair of columns


@kernel
def padded_stride(m: int) -> int:
    """Whole vectors are faster than a remainder loop, and an odd number of cache lines is best."""
    return (m + 15) // 32 * 32 + 16


@kernel
def scan(stack: Stack, depth: int, s: int, limits: Limits, space: Scan, stop: Indices) -> int:
    """Try every set of up to s ≤ 3 candidates. Return −1 if told to stop."""
    m, path, weighted = stack.rows.levels[depth].units, stack.path, stack.z[depth]
    for i in range(m):
        pivot, path[depth] = stack.rows.diagonal[depth, i], stack.names[depth, i]
        for h in range(len(weighted)):
            pivot -= weighted[h, i] * weighted[h, i]
        space.scale[i] = 0.0
        if not pivot > 0:
            if not is_dismissed(limits, path, depth + 1):
                return 1
        elif len(limits.room) == 0 or slots_left(limits, path, depth + 1) >= 0:
            space.scale[i] = 1 / np.sqrt(pivot)
    stack.rows.work[0] += 10 * (m + LOOP)
    if s == 2:
        return _scan_pairs(stack, depth, limits, space, stop)
    return _scan_triples(stack, depth, limits, space, stop) if s == 3 else 0


@kernel
def _scan_pairs(stack: Stack, depth: int, limits: Limits, space: Scan, stop: Indices) -> int:
    line, scale, names = space.lines[0], space.scale, stack.names[depth]
    for a in range(1, stack.rows.levels[depth].units):
        if stop[0]:
            return -1
        _write_line(stack, depth, a, line, a)
        size, failures = scale[a], 0
        for j in range(a):
            failures += not abs(line[j] * size * scale[j]) < 1
        for j in range(a if failures else 0):
            stack.path[depth], stack.path[depth + 1] = names[a], names[j]
            fails = not abs(line[j] * size * scale[j]) < 1
            if fails and not is_dismissed(limits, stack.path, depth + 2):
                return 2
    return 0


@kernel
def _scan_triples(stack: Stack, depth: int, limits: Limits, space: Scan, stop: Indices) -> int:
    m, before = stack.rows.levels[depth].units, stack.rows.work[0]
    padded, stride, marks, pivots = (m + 15) // 16 * 16, padded_stride(m), space.marks, space.pivots
    _write_singles(stack, depth, padded, space)
    heavy = 0
    for a in range(1, m):
        if stop[0]:
            return -1
        column = space.unit[a * stride :]
        is_heavy = False
        for j in range(a // 16 * 16 + 16):
            mark = (abs(column[j]) >= _HEAVY) & (j < a)
            marks[j], is_heavy = mark, is_heavy | mark
        if not is_heavy:
            continue
        for j in range(padded):
            pivots[j] = _ALMOST_ONE - column[j] * column[j]
        pivots[a], has_line = _NEVER, False
        for word in range(a // 8 + 1):
            for i in range(8 * word, 8 * word + 8 if space.words[word] else 0):
                if not marks[i]:
                    continue
                heavy += 1
                # Candidate i always casts doubt on itself.
                doubts = _doubts(space.unit[i * stride :], column, pivots, i, padded)
                if doubts > 1 or not pivots[i] > 0:
                    if not has_line:
                        _write_line(stack, depth, a, space.lines[0], m)
                    has_line = True
                    found = _decide(stack, depth, a, i, limits, space)
                    if found:
                        return found
    stack.rows.work[0] += (m + heavy // 2) * (m + LOOP)
    space.rate[0] = (stack.rows.work[0] - before) / (m + LOOP) ** 2
    return 0


@kernel
def _doubts(row: Singles, column: Singles, pivots: Singles, i: int, m: int) -> int:
    """How many third candidates single precision cannot clear."""
    x, pivot, doubts = column[i], pivots[i], np.int32(0)
    for j in range(m):
        entry = row[j] - x * column[j]
        doubts = np.int32(doubts + np.int32(not entry * entry < pivot * pivots[j]))
    return int(doubts)


@kernel
def _decide(stack: Stack, depth: int, a: int, i: int, limits: Limits, space: Scan) -> int:
    """Try a pair, whose first line is written, and each third candidate in double precision."""
    m, names, scale = stack.rows.levels[depth].units, stack.names[depth], space.scale
    first, second, path = space.lines[0], space.lines[1], stack.path
    x, path[depth], path[depth + 1] = first[i] * scale[a] * scale[i], names[a], names[i]
    if not abs(x) < 1:
        return integer(0 if is_dismissed(limits, path, depth + 2) else 2)
    _write_line(stack, depth, i, second, m)
    size, other, failures = scale[a], scale[i], 0
    first[a], second[a], second[i], entry, first[i] = 0.0, 0.0, 0.0, first[i], 0.0
    for j in range(m):  # It only counts, so that it vectorizes.
        failures += _fails(x, first[j] * size * scale[j], second[j] * other * scale[j])
    for j in range(m if failures else 0):
        if _fails(x, first[j] * size * scale[j], second[j] * other * scale[j]):
            path[depth + 2] = names[j]
            if not is_dismissed(limits, path, depth + 3):
                return 3
    first[i] = entry
    stack.rows.work[0] += 2 * m
    return 0


@kernel
def _fails(x: float, y: float, z: float) -> bool:
    """Whether the unit-diagonal matrix with these three entries is not definite, given |x| < 1."""
    return not (z - x * y) ** 2 < (1 - x * x) * (1 - y * y)


@kernel
def _write_singles(stack: Stack, depth: int, padded: int, space: Scan) -> None:
    """Write Q at a unit diagonal. The last of the subtractions that form it is done on the way."""
    rows, level, scale, r = stack.rows, stack.rows.levels[depth], space.scale, stack.Z.shape[1]
    m, steps = level.units, level.end_step - level.first_step
    is_one_step = r == 0 and steps == 1 and level.displaced == 0
    lead = rows.steps[level.first_step] if is_one_step else stack.z[depth, 0] if r else scale
    for i in range(m):
        line = row(rows, depth - 1, i) if is_one_step else space.lines[0]
        if not is_one_step:
            write_row(rows, depth, i, line, m)
            for h in range(1, r):
                subtract(line, stack.z[depth, h, i], stack.z[depth, h], m)
        target, size = space.unit[i * padded_stride(m) :], scale[i]
        multiple = lead[i] if is_one_step or r else 0.0
        for j in range(m):
            target[j] = (line[j] - multiple * lead[j]) * (size * scale[j])
        for j in range(m, padded):
            target[j] = 0


@kernel
def _write_line(stack: Stack, depth: int, a: int, out: Floats, length: int) -> None:
    write_row(stack.rows, depth, a, out, length)
    for h in range(stack.z.shape[1]):
        subtract(out, stack.z[depth, h, a], stack.z[depth, h], length)
    stack.rows.work[0] += stack.z.shape[1] * (length + LOOP)
