"""The last two levels of the tree for groups and joint directions, with the contract of `scans`."""

from typing import NamedTuple

import numpy as np

from mio_sdr.backends.native.compiled.limits import Limits, is_dependent, slots_left
from mio_sdr.backends.native.compiled.rows import row, write_row
from mio_sdr.backends.native.compiled.stack import Stack, n_included
from mio_sdr.backends.native.compiled.vectors import LOOP
from mio_sdr.backends.native.compiled.weights import passes
from mio_sdr.core.jit import integer, kernel
from mio_sdr.core.matrices import Floats, Indices


class UnitScan(NamedTuple):
    """Scratch for a scan."""

    lengths: Floats  #: of a single column's weighted response
    pivots: Floats  #: its diagonal entry less the squared length; 0 for a column of a group
    line: Floats
    pair: Indices  #: the candidates in hand
    chosen: Indices  #: their columns
    factor: Floats  #: the Cholesky factor of those
    responses: Floats  #: and their rows of UT'


@kernel
def scan_units(
    stack: Stack, depth: int, s: int, limits: Limits, space: UnitScan, stop: Indices
) -> int:
    """Single columns pass if their gain does with the worst sign. The rest are tested in full."""
    m, first, weighted = stack.rows.levels[depth].units, stack.first[depth], stack.z[depth]
    lengths, pivots, line = space.lengths, space.pivots, space.line
    for i in range(m):
        for a in range(first[i], first[i + 1]):
            lengths[a], pivots[a] = 0.0, 0.0
        a, square, space.pair[0] = first[i], 0.0, i
        for h in range(len(weighted)):
            square += weighted[h, a] * weighted[h, a]
        if first[i + 1] == a + 1 and stack.rows.diagonal[depth, a] > square:
            lengths[a], pivots[a] = np.sqrt(square), stack.rows.diagonal[depth, a] - square
        elif _is_suspect(stack, depth, integer(1), limits, space):
            return 1
    stack.rows.work[0] += 10 * (m + LOOP)
    for i in range(1, m if s > 1 else 0):
        if stop[0]:
            return -1
        a, doubts = first[i], 0
        write_row(stack.rows, depth, a, line, a)
        length, pivot = lengths[a], pivots[a]
        for b in range(a):
            doubts += not (abs(line[b]) + length * lengths[b]) ** 2 < pivot * pivots[b]
        for j in range(i if doubts else 0):
            b, space.pair[0], space.pair[1] = first[j], i, j
            if (abs(line[b]) + length * lengths[b]) ** 2 < pivot * pivots[b]:
                continue
            if _is_suspect(stack, depth, integer(2), limits, space):
                return 2
    return 0


@kernel
def _is_suspect(stack: Stack, depth: int, size: int, limits: Limits, space: UnitScan) -> bool:
    """Test the candidates pair[:size] by a small factorization that reads only their entries."""
    L, U, chosen, weighted = space.factor, stack.goal.U, space.chosen, space.responses
    before, count, gain = n_included(stack, depth), 0, 0.0
    top = stack.goal.n_fixed + before
    for position in range(size):
        stack.path[depth + position] = stack.names[depth, space.pair[position]]
    if slots_left(limits, stack.path, depth + size) < 0:
        return False
    for position in range(size):
        i = space.pair[position]
        for a in range(stack.first[depth, i], stack.first[depth, i + 1]):
            pivot, entries = stack.rows.diagonal[depth, a], row(stack.rows, depth, a)
            for j in range(count):
                entry = entries[chosen[j]]
                for earlier in range(j):
                    entry -= L[count, earlier] * L[j, earlier]
                L[count, j] = entry * L[j, j]
                pivot -= L[count, j] * L[count, j]
            stack.included[before + count] = stack.rows.columns[depth, a]
            if not pivot > 0:
                if is_dependent(limits, stack.included, before + count + 1):
                    continue
                return True
            # The diagonal holds reciprocals, which saves the divisions.
            L[count, count], chosen[count] = 1 / np.sqrt(pivot), a
            for h in range(U.shape[1]):
                plain, mapped = stack.Z[depth, h, a], stack.z[depth, h, a]
                for j in range(count):
                    plain -= L[count, j] * U[top + j, h]
                    mapped -= L[count, j] * weighted[j, h]
                U[top + count, h] = plain * L[count, count]
                weighted[count, h] = mapped * L[count, count]
                gain += weighted[count, h] ** 2
            count += 1
    stack.rows.work[0] += (count + 5) ** 3
    return not (gain < 1 or passes(stack.goal, before + count, depth, stack.rows.work))
