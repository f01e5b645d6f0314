"""Leaves of any kind of unit: one set is tried, or every set of one or two units."""

import numpy as np

from mio_sdr.certificate.compiled.dismissal import Excuses, dismiss, slots_left
from mio_sdr.certificate.compiled.elimination import eliminate, may_skip, weigh
from mio_sdr.certificate.compiled.state import (
    Frame,
    Tree,
    descend,
    entry,
    list_columns,
    weighted,
)
from mio_sdr.certificate.compiled.triples import clear_pairs
from mio_sdr.certificate.precise import EPS
from mio_sdr.core.jit import allocating_kernel, integer, kernel
from mio_sdr.core.matrices import Floats, Indices


@kernel
def _passes(
    frame: Frame,
    tree: Tree,
    excuses: Excuses,
    level: int,
    columns: Indices,
    root: Floats,
    factor: Floats,
    count: int,
) -> bool:
    """Whether these columns pass as one set, by Y = C⁻¹Z for M's Cholesky factor C.

    ``factor`` has a row for each column and response. Unless ``count`` is 0, the columns are those
    of the last of members[:count], and one that adds nothing is passed over.
    """
    m, used, r, gain = len(columns), frame.used[level], len(root), 0.0
    Y = factor[m : m + r]
    for i in range(m):
        row = factor[i]
        for j in range(i + 1):
            value, earlier = entry(frame, used, columns[i], columns[j]), factor[j]
            for c in range(j):
                value -= row[c] * earlier[c]
            if j == i:
                # The frame's margin is for a support. A larger set has more rounding.
                value -= frame.largest * max(m - frame.largest, 0) * EPS * frame.size[columns[i]]
                if not (value > 0 or (count and may_skip(frame, tree, excuses, count, columns[i]))):
                    return False
            row[j] = value * earlier[j] if j < i else 1 / np.sqrt(value) if value > 0 else 0.0
        for h in range(len(Y)):
            value = frame.Z[level, h, columns[i]]
            for c in range(i):
                value -= row[c] * Y[h, c]
            Y[h, i] = value * row[i]
        for h in range(r):
            total = 0.0
            for g in range(r):
                total += root[h, g] * Y[g, i]
            gain += total * total
    return gain < 1 or _has_room(frame, level, Y, m)


@allocating_kernel
def _has_room(frame: Frame, level: int, Y: Floats, m: int) -> bool:
    P = frame.P[level].copy()
    for h in range(len(P)):
        for g in range(len(P)):
            for i in range(m):
                P[h, g] += Y[h, i] * Y[g, i]
    return weigh(frame, P, level, integer(0), np.empty_like(P)) > 0


@allocating_kernel
def all_pass(
    frame: Frame, tree: Tree, excuses: Excuses, level: int, columns: Indices, root: Floats
) -> bool:
    space = np.empty((len(columns) + len(root), len(columns)))
    return _passes(frame, tree, excuses, level, columns, root, space, integer(0))


@kernel
def _each_passes(
    frame: Frame,
    tree: Tree,
    excuses: Excuses,
    level: int,
    root: Floats,
    columns: Indices,
    space: Floats,
    failed: Indices,
) -> bool:
    """Every candidate passes or is excused. ``failed`` marks the places of the excused."""
    count = tree.n_fixed + level + 1
    for place in range(tree.n_live[level]):
        m = list_columns(frame, tree.candidates[place : place + 1], columns)
        gain, failed[place] = np.inf, 0
        if m == 1:  # Most candidates are settled by this short cut.
            gain = -entry(frame, frame.used[level], columns[0], columns[0])
            for h in range(len(root)):
                gain += weighted(frame, level, root, h, columns[0]) ** 2
        if gain < 0:
            continue
        tree.members[count - 1], tree.rank[tree.candidates[place]] = tree.candidates[place], count
        failed[place] = (
            not m
            or slots_left(excuses, tree, count) < 0
            or not _passes(frame, tree, excuses, level, columns[:m], root, space, count * (m > 1))
        )
        if failed[place] and not dismiss(excuses, tree, count):
            return False
        tree.rank[tree.candidates[place]] = 0
    return True


@allocating_kernel
def scan_units(
    frame: Frame, tree: Tree, excuses: Excuses, level: int, s: int, root: Floats, columns: Indices
) -> bool:
    """Every set of up to s ≤ 2 candidates passes or is excused."""
    space, count = np.empty((frame.widest + len(root), frame.widest)), tree.n_live[level]
    failed, unused = np.empty(count, np.intp), np.empty(count, np.intp)
    if not _each_passes(frame, tree, excuses, level, root, columns, space, failed):
        return False
    cleared, m = np.zeros(count, np.intp), list_columns(frame, tree.candidates[:count], columns)
    if s > 1 and m == count and not failed.any():  # A unit without a column has failed.
        clear_pairs(frame, level, columns[:m], root, cleared)
    for place in range(count - 1 if s > 1 else 0, 0, -1):
        unit = tree.candidates[place]
        descend(tree, level, unit)  # It is the last live one, so the others stay in place.
        if not (failed[place] or cleared[place]) and not (
            eliminate(frame, tree, excuses, level, columns)
            and weigh(frame, frame.P[level + 1], level + 1, integer(2), root) > 0
            and _each_passes(frame, tree, excuses, level + 1, root, columns, space, unused)
        ):
            return False
        tree.rank[unit] = 0
    return True
