"""The last three levels of the tree, in one pass over contiguous rows.

Scaled to a unit diagonal, a triple whose entries are all below 1/2 is diagonally dominant. So only
a *heavy* pair, with a larger entry, needs a look at every third candidate. That look is in single
precision, with room for its rounding, and whatever it cannot clear is decided in double.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mio_sdr.backends.native.compiled.jit import kernel
from mio_sdr.backends.native.compiled.screen import Screen, is_dismissed, slots_left
from mio_sdr.core.matrices import Floats, Indices

Singles = NDArray[np.float32]

_HEAVY = np.float32(0.4999)
_ALMOST_ONE = np.float32(1 - 2e-6)  # several times what single precision can lose on an entry
_NEVER = np.float32(1e30)  # a pivot that no entry can beat


class Scan(NamedTuple):
    """The scanned matrix is Q − lead · lead', so that the last pivot is never written out."""

    lead: Floats
    scale: Floats  #: this and the rest are scratch
    R: Singles
    pivots: Singles
    marks: NDArray[np.uint8]
    words: NDArray[np.uint64]  #: the same memory as the marks, to skip eight at a time


@kernel
def scan(
    Q: Floats, m: int, s: int, names: Indices, path: Indices, depth: int, screen: Screen, on: Scan
) -> tuple[int, int]:
    """Try every set of up to s ≤ 3 candidates, and append the first suspect to path[:depth].

    Return how many candidates the suspect has, or 0, and how many rows the scan took.
    """
    lead, scale, rows = on.lead, on.scale, m
    for i in range(m):
        pivot, path[depth], scale[i] = Q[i, i] - lead[i] * lead[i], names[i], 0.0
        if not pivot > 0:
            if not is_dismissed(screen, path, depth + 1):
                return 1, 0
        elif len(screen.room) == 0 or slots_left(screen, path, depth + 1) >= 0:
            scale[i] = 1 / np.sqrt(pivot)
    if s < 2:
        return 0, 0
    # Whole vectors are faster than a remainder loop, so the rows are padded with zeros.
    padded = (m + 15) // 16 * 16
    for i in range(m):
        source, target, step, size = Q[i], on.R[i], lead[i], scale[i]
        for j in range(m):
            target[j] = (source[j] - step * lead[j]) * (size * scale[j])
        for j in range(m, padded):
            target[j] = 0
    floor, marks, pivots = _HEAVY if s == 3 else _ALMOST_ONE, on.marks, on.pivots
    for a in range(1, m):
        column = on.R[a]
        for j in range(padded):
            marks[j], pivots[j] = (
                (abs(column[j]) >= floor) & (j < a),
                _ALMOST_ONE - column[j] * column[j],
            )
        pivots[a], path[depth] = _NEVER, names[a]
        for word in range(a // 8 + 1):
            for i in range(8 * word, 8 * word + 8 if on.words[word] else 0):
                if not marks[i]:
                    continue
                rows, path[depth + 1] = rows + 1, names[i]
                if not pivots[i] > 0 and not abs(_entry(Q, a, i, on)) < 1:
                    if not is_dismissed(screen, path, depth + 2):
                        return 2, rows
                # Candidate i always casts doubt on itself.
                elif (
                    s == 3
                    and (not pivots[i] > 0 or _doubts(on.R[i], column, pivots, i, padded) > 1)
                    and _find_third(Q, m, a, i, names, path, depth, screen, on)
                ):
                    return 3, rows
    return 0, rows // 2


@kernel
def _doubts(row: Singles, column: Singles, pivots: Singles, i: int, m: int) -> int:
    """How many third candidates single precision cannot clear."""
    x, pivot, doubts = column[i], pivots[i], np.int32(0)
    for j in range(m):
        entry = row[j] - x * column[j]
        doubts = np.int32(doubts + np.int32(not entry * entry < pivot * pivots[j]))
    return int(doubts)


@kernel
def _find_third(
    Q: Floats,
    m: int,
    a: int,
    i: int,
    names: Indices,
    path: Indices,
    depth: int,
    screen: Screen,
    on: Scan,
) -> bool:
    """Decide in double precision. The first loop only counts, so that it vectorizes."""
    x, lead, scale, first, second, failures = _entry(Q, a, i, on), on.lead, on.scale, Q[a], Q[i], 0
    lead_a, lead_i, scale_a, scale_i = lead[a], lead[i], scale[a], scale[i]
    for j in range(m):
        y = (first[j] - lead_a * lead[j]) * (scale_a * scale[j])
        z = (second[j] - lead_i * lead[j]) * (scale_i * scale[j])
        failures += (not (z - x * y) ** 2 < (1 - x * x) * (1 - y * y)) & (j != a) & (j != i)
    for j in range(m if failures else 0):
        y, z = _entry(Q, a, j, on), _entry(Q, i, j, on)
        if not (z - x * y) ** 2 < (1 - x * x) * (1 - y * y) and j != a and j != i:
            path[depth + 2] = names[j]
            if not is_dismissed(screen, path, depth + 3):
                return True
    return False


@kernel
def _entry(Q: Floats, i: int, j: int, on: Scan) -> float:
    return (Q[i, j] - on.lead[i] * on.lead[j]) * (on.scale[i] * on.scale[j])
