"""Sets of candidates that fail the pivot test and still need no attention."""

from typing import NamedTuple

import numpy as np

from mio_sdr.backends.native.compiled.jit import entry_point, kernel
from mio_sdr.core.matrices import Floats, Indices


class Screen(NamedTuple):
    """What a subtree knows beyond Q. Candidates are numbered as at the subtree's root."""

    slots: int
    rows: Floats  #: the constraints' coefficients, one column a candidate
    room: Floats  #: what the fixed variables leave of each limit
    least: Floats  #: least[c, j] is the smallest sum of j coefficients of row c
    B: Floats  #: unit diagonal; a basis of the fixed variables first. Empty: dismiss no dependence
    n_fixed: int
    tolerance: float
    factor: Floats  #: scratch
    work: Floats  #: one number: the work of tests on single sets, which can outweigh all else


@kernel
def slots_left(screen: Screen, path: Indices, count: int) -> int:
    """No feasible superset of path[:count] has more further members than this; −1: none exists."""
    slots = most = screen.slots - count
    screen.work[0] += 10 * len(screen.room) * screen.slots
    for c in range(len(screen.room)):
        room = screen.room[c]
        for i in range(count):
            room -= screen.rows[c, path[i]]
        j = most
        while j >= 0 and screen.least[c, j] > room:
            j -= 1
        slots = min(slots, j)
    return slots


@kernel
def is_dependent(screen: Screen, columns: Indices, count: int) -> bool:
    """Whether B has an eigenvalue below the tolerance on the fixed basis and columns[:count]."""
    if len(screen.B) == 0:
        return False
    L, n_fixed = screen.factor, screen.n_fixed
    screen.work[0] += (n_fixed + count + 5) ** 3
    for i in range(n_fixed + count):
        a = i if i < n_fixed else n_fixed + columns[i - n_fixed]
        for j in range(i + 1):
            entry = screen.B[a, j if j < n_fixed else n_fixed + columns[j - n_fixed]]
            for r in range(j):
                entry -= L[i, r] * L[j, r]
            if j < i:
                L[i, j] = entry / L[j, j]
            elif entry > screen.tolerance:
                L[i, i] = np.sqrt(entry - screen.tolerance)
            else:
                return True
    return False


@entry_point
def is_dismissed(screen: Screen, path: Indices, count: int) -> bool:
    """Whether path[:count] and its supersets are all infeasible, or no better than a subset."""
    return slots_left(screen, path, count) < 0 or is_dependent(screen, path, count)
