"""The last levels of the tree, in closed form over contiguous rows.

Q[:m, :m] has a positive diagonal. A scan appends the first suspect that it meets to
path[:depth] and returns how many candidates that is, or 0 if there is none.
"""

from mio_sdr.backends.native.compiled.jit import kernel
from mio_sdr.backends.native.compiled.screen import Screen, is_dismissed
from mio_sdr.matrices import Floats, Indices

_NEVER = 1e150  # a pivot that no entry can beat, and whose products stay finite
_HEAVY = 0.2499  # just under (1/2)², against rounding


@kernel
def scan_pairs(
    Q: Floats, m: int, names: Indices, path: Indices, depth: int, screen: Screen, scratch: Floats
) -> int:
    diagonal = scratch[0]
    for i in range(m):
        diagonal[i] = Q[i, i]
        row, pivot, failures = Q[i], Q[i, i], 0
        for j in range(i):
            failures += row[j] * row[j] >= pivot * diagonal[j]
        for j in range(i if failures else 0):
            if row[j] * row[j] >= pivot * diagonal[j]:
                path[depth], path[depth + 1] = names[i], names[j]
                if not is_dismissed(screen, path, depth + 2):
                    return 2
    return 0


@kernel
def scan_triples(
    Q: Floats, m: int, names: Indices, path: Indices, depth: int, screen: Screen, scratch: Floats
) -> tuple[int, int]:
    """Scan pairs and triples; also return how many rows that took.

    Scaled to a unit diagonal, a triple whose entries are all below 1/2 is diagonally dominant.
    So only a *heavy* pair, with an entry of at least 1/2, needs a look at every third candidate.
    """
    diagonal, pivots, rows = scratch[0], scratch[1], 0
    for i in range(m):
        diagonal[i] = Q[i, i]
    for a in range(1, m):
        column, floor, heavy = Q[a], _HEAVY * diagonal[a], 0
        for i in range(a):
            heavy += column[i] * column[i] >= floor * diagonal[i]
        if not heavy:
            continue
        rows += heavy + 2
        inverse = 1 / diagonal[a]
        for j in range(m):
            pivot = diagonal[j] - column[j] * column[j] * inverse
            pivots[j] = pivot if pivot > 0 else _NEVER
        pivots[a], path[depth] = _NEVER, names[a]
        for i in range(a):
            if column[i] * column[i] < floor * diagonal[i]:
                continue
            pivot, path[depth + 1] = pivots[i], names[i]
            if pivot == _NEVER:
                if not is_dismissed(screen, path, depth + 2):
                    return 2, rows
                continue
            row, step, failures = Q[i], column[i] * inverse, 0
            pivots[i] = _NEVER
            for j in range(m):
                entry = row[j] - step * column[j]
                failures += entry * entry >= pivot * pivots[j]
            for j in range(m if failures else 0):
                entry = row[j] - step * column[j]
                if entry * entry >= pivot * pivots[j]:
                    path[depth + 2] = names[j]
                    if not is_dismissed(screen, path, depth + 3):
                        return 3, rows
            pivots[i] = pivot
    return 0, rows
