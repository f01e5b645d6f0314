"""The walk through a frame's steps. Every index in them is checked before it is used."""

import numpy as np

from mio_sdr.certificate.compiled.dismissal import Excuses, dismiss, slots_left
from mio_sdr.certificate.compiled.duals import CLOSED, FALSE, conclude, find_gains
from mio_sdr.certificate.compiled.elimination import eliminate, weigh
from mio_sdr.certificate.compiled.leaves import all_pass, scan_units
from mio_sdr.certificate.compiled.state import (
    ELIMINATED,
    LEVEL,
    OWED,
    STEP,
    Frame,
    Tree,
    descend,
    is_live,
    list_columns,
)
from mio_sdr.certificate.compiled.triples import is_dominant, scan_columns
from mio_sdr.certificate.steps import BARRED, CHOLESKY, DEPENDENT, DOMINANCE, DUAL, SCAN
from mio_sdr.core.jit import allocating_kernel, entry_point, kernel
from mio_sdr.core.matrices import Floats, Indices

#: How a walk ends.
SOUND, TOO_DEEP, MALFORMED, EXCEEDED, UNSAFE = range(5)

_WORK_BETWEEN_PAUSES = 2**20


@entry_point
def walk(frame: Frame, tree: Tree, excuses: Excuses, steps: Indices, numbers: Floats) -> int:
    """Check steps until they end, a dependence is owed, or it is time to show progress.

    The level is −1 once the frame's first node is closed.
    """
    return _walk(frame, tree, excuses, steps, numbers)


@allocating_kernel
def _walk(frame: Frame, tree: Tree, excuses: Excuses, steps: Indices, numbers: Floats) -> int:
    at, r, work = tree.at, frame.P.shape[1], 0
    space, root = np.empty(len(frame.owner), np.intp), np.empty((r, r))
    gains, tops = np.empty(len(tree.place)), np.empty(excuses.k + 2)
    while at[STEP] < len(steps) and not at[OWED] and work < _WORK_BETWEEN_PAUSES:
        level, step = at[LEVEL], steps[at[STEP]]
        if level < 0 or level + 1 >= len(tree.n_live):
            return MALFORMED if level < 0 else TOO_DEEP
        at[STEP], work, count = at[STEP] + 1, work + tree.n_live[level], tree.n_fixed + level
        if step >= 0:
            outcome = step
        elif step in (BARRED, DEPENDENT):
            outcome = CLOSED if dismiss(excuses, tree, count) else FALSE
        elif step in (SCAN, CHOLESKY, DOMINANCE, DUAL):
            s = min(slots_left(excuses, tree, count), tree.n_live[level])
            slack = _settle(frame, tree, excuses, level, max(s, 0), space, root)
            if not slack > 0:
                return EXCEEDED
            m = _all_columns(frame, tree, level, space)
            if step != DUAL:
                safe = s <= 0 or _is_safe(frame, tree, excuses, level, step, s, root, space, m)
                outcome = CLOSED if safe else FALSE
            elif frame.is_relaxed and m >= 0:
                q = find_gains(frame, tree, level, space[:m], root, steps, numbers, gains)
                price = frame.price / slack
                outcome = conclude(tree, level, q, price, gains, tops[: max(s, 1) + 1], steps)
            else:
                outcome = FALSE
        else:
            return MALFORMED
        if outcome == FALSE:
            return UNSAFE
        if outcome == CLOSED:
            _ascend(tree)
        elif outcome >= 0:
            if not is_live(tree, level, outcome) or count >= excuses.k:
                return MALFORMED
            descend(tree, level, outcome)
            tree.waits[level], at[LEVEL] = step >= 0, level + 1
    return SOUND


@kernel
def _ascend(tree: Tree) -> None:
    """Go back to the nearest level that still has supports to cover."""
    for level in range(tree.at[LEVEL] - 1, -1, -1):
        tree.rank[tree.members[tree.n_fixed + level]] = 0
        if tree.waits[level]:
            tree.at[LEVEL] = level
            return
    tree.at[LEVEL] = -1


@kernel
def _settle(
    frame: Frame, tree: Tree, excuses: Excuses, level: int, s: int, space: Indices, root: Floats
) -> float:
    """Eliminate the included units, and return their slack: positive only if they pass."""
    while tree.at[ELIMINATED] < level:
        if not eliminate(frame, tree, excuses, tree.at[ELIMINATED], space):
            return 0.0
    return weigh(frame, frame.P[level], level, s, root)


@kernel
def _all_columns(frame: Frame, tree: Tree, level: int, space: Indices) -> int:
    """List the live columns and count them; −1 if a live unit has none."""
    live = tree.candidates[: tree.n_live[level]]
    for unit in live:
        if frame.end[unit] == frame.begin[unit]:
            return -1
    return list_columns(frame, live, space)


@kernel
def _is_safe(
    frame: Frame,
    tree: Tree,
    excuses: Excuses,
    level: int,
    step: int,
    s: int,
    root: Floats,
    space: Indices,
    m: int,
) -> bool:
    is_plain = frame.d == 1 and m == tree.n_live[level]
    if step == CHOLESKY:
        return m >= 0 and all_pass(frame, tree, excuses, level, space[:m], root)
    if step == DOMINANCE:
        return is_plain and is_dominant(frame, level, s, space[:m], root)
    if is_plain and s > 1:
        return s <= 3 and scan_columns(frame, tree, excuses, level, s, space[:m], root)
    return s <= 2 and scan_units(frame, tree, excuses, level, s, root, space)
