"""The last two levels of the search over groups and joint directions.

A scan leaves the first suspect that it meets in path[depth:] and returns True.
"""

import numpy as np

from mio_sdr.backends.native.compiled.block_state import Blocks, total_value
from mio_sdr.backends.native.compiled.jit import kernel
from mio_sdr.backends.native.compiled.screen import Screen, is_dependent, slots_left


@kernel
def scan_unit_pairs(blocks: Blocks, depth: int, screen: Screen) -> bool:
    """Two single columns pass if their gain does with the worst sign; the rest are tested."""
    K, names, m, first = blocks.K[depth], blocks.names[depth], blocks.sizes[depth], blocks.first
    pivots, lengths, multiple = blocks.scratch[0], blocks.scratch[1], False
    for a in range(len(K)):
        pivots[a], lengths[a] = 1e150, 0.0
    for i in range(m):
        a, square = first[names[i]], 0.0
        for h in range(blocks.r):
            square += blocks.weighted[depth, h, a] ** 2
        single = first[names[i] + 1] == a + 1 and K[a, a] > square
        pivots[a], lengths[a] = (K[a, a] - square, np.sqrt(square)) if single else (0.0, 0.0)
        multiple |= not single
    for i in range(m):
        a, doubts = first[names[i]], int(multiple)
        row, pivot, length = K[a], pivots[a], lengths[a]
        for b in range(0 if multiple else a - blocks.r):
            column = np.uintp(blocks.r + b)
            doubts += (abs(row[column]) + length * lengths[column]) ** 2 >= pivot * pivots[column]
        for j in range(m if doubts else 0):
            b = first[names[j]]
            if b < a and (abs(row[b]) + length * lengths[b]) ** 2 >= pivot * pivots[b]:
                blocks.path[depth], blocks.path[depth + 1] = names[i], names[j]
                if is_suspect(blocks, depth, depth + 2, screen):
                    return True
    return False


@kernel
def is_suspect(blocks: Blocks, depth: int, end: int, screen: Screen) -> bool:
    """Test the units path[depth:end] by a small factorization that reads only their entries."""
    K, L, U, chosen = blocks.K[depth], blocks.small, blocks.U, blocks.chosen
    start, count, gain = blocks.counts[depth], 0, 0.0
    top = blocks.n_fixed + start
    for position in range(depth, end):
        unit = blocks.path[position]
        for a in range(blocks.first[unit], blocks.first[unit + 1]):
            pivot = K[a, a]
            for j in range(count):
                entry = K[a, chosen[j]]
                for i in range(j):
                    entry -= L[count, i] * L[j, i]
                L[count, j] = entry / L[j, j]
                pivot -= L[count, j] ** 2
            blocks.columns[start + count] = a - blocks.r
            if not pivot > 0:
                if is_dependent(screen, blocks.columns, start + count + 1):
                    continue
                return slots_left(screen, blocks.path, end) >= 0
            L[count, count], chosen[count] = np.sqrt(pivot), a
            for h in range(blocks.r):
                entry, weighted = K[a, h], blocks.weighted[depth, h, a]
                for j in range(count):
                    entry -= L[count, j] * U[top + j, h]
                    weighted -= L[count, j] * blocks.Z[h, j]
                U[top + count, h] = entry / L[count, count]
                blocks.Z[h, count] = weighted / L[count, count]
                gain += blocks.Z[h, count] ** 2
            count += 1
    screen.work[0] += (count + 5) ** 3 + (0 if gain < 1 else 20_000)
    return (
        not gain < 1
        and slots_left(screen, blocks.path, end) >= 0
        and not total_value(blocks, start + count) < blocks.threshold
    )
