"""Leaves of single columns. With one direction, a set passes if Q = M − Z'WZ is definite.

Q is scaled to a unit diagonal. Its rows are formed a batch at a time, so a wide node never holds
all of them.
"""

from typing import NamedTuple

import numpy as np

from mio_sdr.certificate.compiled.dismissal import Excuses, dismiss_with
from mio_sdr.certificate.compiled.state import Frame, Tree, entry, keep_largest, weighted
from mio_sdr.core.jit import allocating_kernel, kernel
from mio_sdr.core.matrices import Floats, Indices

_SPARE = 1e-10  # for the rounding of a sum of a few thousand terms
_ENTRIES_AT_ONCE = 2**22


class _Scaled(NamedTuple):
    """Off its diagonal, Q = scale · (the frame's dense part) · scale + left · right."""

    columns: Indices
    scale: Floats  #: 0 for a candidate that fails alone
    left: Floats
    right: Floats


@allocating_kernel
def _scaled(frame: Frame, level: int, columns: Indices, root: Floats) -> _Scaled:
    m, used, r = len(columns), frame.used[level], len(root)
    scale, left, right = np.empty(m), np.empty((m, used + r + 1)), np.empty((m, used + r + 1))
    for i in range(m):
        pivot, left[i, -1] = entry(frame, used, columns[i], columns[i]), 0.0
        for h in range(r):
            left[i, used + h] = weighted(frame, level, root, h, columns[i])
            pivot -= left[i, used + h] ** 2
        scale[i] = 1 / np.sqrt(pivot) if 0 < pivot < np.inf else 0.0
        for j in range(used):
            left[i, j] = frame.rows[columns[i], j]
        for j in range(used + r + 1):
            left[i, j] = left[i, j] * scale[i] if scale[i] else 0.0
            right[i, j] = left[i, j] * (frame.signs[j] if j < used else -1.0)
    return _Scaled(columns, scale, left, right)


@allocating_kernel
def _rows(frame: Frame, Q: _Scaled, places: Indices) -> Floats:
    """These rows of Q, with 0 on the diagonal."""
    left = np.empty((len(places), Q.left.shape[1]))
    for i in range(len(places)):
        for j in range(left.shape[1]):
            left[i, j] = Q.left[places[i], j]
    rows = np.dot(left, Q.right.T)
    for i in range(len(places)):
        row, a = rows[i], places[i]
        if len(frame.dense):
            dense, size = frame.dense[Q.columns[a]], Q.scale[a]
            for j in range(len(row)):
                row[j] += dense[np.uintp(Q.columns[j])] * size * Q.scale[j]
        row[a] = 0.0
    return rows


@allocating_kernel
def is_dominant(frame: Frame, level: int, s: int, columns: Indices, root: Floats) -> bool:
    """The s − 1 largest entries of each row sum to less than 1."""
    Q, m, tops = _scaled(frame, level, columns, root), len(columns), np.empty(max(s - 1, 0))
    batch = _ENTRIES_AT_ONCE // (m + 1) + 1
    for first in range(0, m, batch):
        rows = _rows(frame, Q, np.arange(first, min(first + batch, m)))
        for i in range(len(rows)):
            total, tops[:] = 0.0 if Q.scale[first + i] else 1.0, 0.0
            for value in rows[i]:
                keep_largest(tops, abs(value) if value == value else np.inf)
            for top in tops:
                total += top
            if not total < 1 - _SPARE:
                return False
    return True


@allocating_kernel
def scan_columns(
    frame: Frame, tree: Tree, excuses: Excuses, level: int, s: int, columns: Indices, root: Floats
) -> bool:
    """Every set of up to s ≤ 3 candidates passes or is excused.

    A triple whose entries are all below 1/2 is diagonally dominant. So only a *heavy* pair, with
    a larger entry, needs a look at every third candidate.
    """
    Q, m = _scaled(frame, level, columns, root), len(columns)
    for a in range(m):
        if not Q.scale[a] and not dismiss_with(excuses, tree, level, a, -1, -1):
            return False
    batch, heavy = _ENTRIES_AT_ONCE // (m + 1) + 1, np.empty(m, np.intp)
    floor = 0.5 - _SPARE if s == 3 else 1.0
    for first in range(0, m, batch):
        rows = _rows(frame, Q, np.arange(first, min(first + batch, m)))
        for a in range(first, first + len(rows)):
            row, count = rows[a - first], 0
            for b in range(a):
                heavy[count] = b
                count += not abs(row[b]) < floor
            for start in range(0, count, batch):
                some = heavy[start : min(start + batch, count)]
                others = _rows(frame, Q, some) if first and s == 3 else rows
                if not _scan_pairs(tree, excuses, level, a, some, row, others, first > 0):
                    return False
    return True


@kernel
def _scan_pairs(
    tree: Tree,
    excuses: Excuses,
    level: int,
    a: int,
    partners: Indices,
    y: Floats,
    rows: Floats,
    in_order: bool,
) -> bool:
    """Candidate a, whose row is y, with each partner and any third."""
    for i in range(len(partners)):
        b = partners[i]
        x = y[b]
        if not abs(x) < 1:
            if not dismiss_with(excuses, tree, level, a, b, -1):
                return False
            continue
        z, pivot, doubts = rows[i if in_order else b], 1 - x * x, 0
        for c in range(len(y)):  # This loop only counts, so that it vectorizes.
            doubts += (not (z[c] - x * y[c]) ** 2 < pivot * (1 - y[c] ** 2)) & (c != a) & (c != b)
        for c in range(len(y) if doubts else 0):
            # A pair that fails is excused in its turn, and then so is every set that holds it.
            covered = c in (a, b) or abs(y[c]) > 1 + _SPARE or abs(z[c]) > 1 + _SPARE
            passes = (z[c] - x * y[c]) ** 2 < pivot * (1 - y[c] ** 2)
            if not (covered or passes or dismiss_with(excuses, tree, level, a, b, c)):
                return False
    return True


@allocating_kernel
def clear_pairs(frame: Frame, level: int, columns: Indices, root: Floats, cleared: Indices) -> None:
    """For joint directions, mark each candidate that passes with every one before it.

    At a unit diagonal of M, with x between the two and G = Z'WZ, the test is tr M⁻¹G < 1.
    """
    M, m, r = _scaled(frame, level, columns, root[:0]), len(columns), len(root)
    Y, own = np.empty((m, r)), np.empty(m)
    for i in range(m):
        own[i] = 0.0 if M.scale[i] else np.inf
        for h in range(r):
            Y[i, h] = weighted(frame, level, root, h, columns[i]) * M.scale[i]
            own[i] += Y[i, h] ** 2
    batch = _ENTRIES_AT_ONCE // (m + 1) + 1
    for first in range(0, m, batch):
        last = min(first + batch, m)
        rows, G = _rows(frame, M, np.arange(first, last)), np.dot(Y[first:last], Y.T)
        for a in range(first, last):
            x, g, room, doubts = rows[a - first], G[a - first], 1 - _SPARE - own[a], 0
            for b in range(a):
                doubts += (not x[b] * (x[b] - 2 * g[b]) + own[b] < room) | (not abs(x[b]) < 1)
            cleared[a] = doubts == 0
