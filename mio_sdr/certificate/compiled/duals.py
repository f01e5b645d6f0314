"""The one general step: what a dual vector says of every completion of a node.

Let R = M − I be semidefinite, which Schur steps and deletions preserve. For any X put G = Z − RX.
Then Z_S' M_SS⁻¹ Z_S ⪯ X'RX + G_S'G_S on every set S, as completing the square shows. So with
each unit's *gain*, its share of tr WG'G less its price, a completion passes if

    tr WX'RX + (the gains of its units) < 1.
"""

import numpy as np

from mio_sdr.certificate.compiled.state import (
    NUMBER,
    STEP,
    Frame,
    Tree,
    is_live,
    keep_largest,
    move,
    remove,
    weighted,
)
from mio_sdr.certificate.precise import EPS
from mio_sdr.certificate.steps import CLOSE, DROP, FORCE, KEEP
from mio_sdr.core.jit import allocating_kernel, kernel
from mio_sdr.core.matrices import Floats, Indices

#: What `conclude` returns, if not a unit that is forced in.
CLOSED, OPEN, FALSE = -1, -2, -3

_SPARE = 1e-9  # for the rounding of the last few sums


@allocating_kernel
def find_gains(
    frame: Frame,
    tree: Tree,
    level: int,
    columns: Indices,
    root: Floats,
    steps: Indices,
    numbers: Floats,
    gains: Floats,
) -> float:
    """Read X, and write upper bounds on the live units' gains before their price.

    Return an upper bound on tr WX'RX, which is infinite if X is not well formed.
    """
    at, r, m, used = tree.at, len(root), len(columns), frame.used[level]
    n = steps[at[STEP]] if at[STEP] < len(steps) else -1
    if n < 0 or at[STEP] + n >= len(steps) or at[NUMBER] + n * r > len(numbers):
        return np.inf
    active, given = steps[at[STEP] + 1 : at[STEP] + 1 + n], numbers[at[NUMBER] :]
    at[STEP], at[NUMBER] = at[STEP] + 1 + n, at[NUMBER] + n * r
    for column in active:
        if not is_live(tree, level, frame.owner[column] if 0 <= column < len(frame.owner) else -1):
            return np.inf
    x, through, Rx, squares = np.empty(n), np.empty(used), np.empty(len(frame.owner)), np.empty(m)
    quadratic, squares[:] = 0.0, 0.0
    for h in range(r):
        mass, through[:] = 0.0, 0.0
        for j in range(n):
            x[j] = 0.0
            for g in range(r):
                x[j] += root[h, g] * given[j * r + g]
            mass += abs(x[j]) * np.sqrt(frame.size[active[j]])
        _multiply(frame, columns, active, x, through, Rx)
        error = (frame.rounding + n * EPS) * mass
        quadratic += error * mass
        for j in range(n):
            quadratic += x[j] * Rx[active[j]]
        for i in range(m):
            c = columns[i]
            slope = abs(weighted(frame, level, root, h, c) - Rx[c])
            squares[i] += (slope + error * np.sqrt(frame.size[c])) ** 2
    for i in range(m):
        gains[frame.owner[columns[i]]] = 0.0
    for i in range(m):
        gains[frame.owner[columns[i]]] += squares[i] * (1 + _SPARE)
        quadratic = quadratic if squares[i] < np.inf else np.inf
    return quadratic


@kernel
def _multiply(
    frame: Frame, columns: Indices, active: Indices, x: Floats, through: Floats, Rx: Floats
) -> None:
    """Rx on the live columns, for an x on the active ones. ``through`` starts as zeros."""
    for j in range(len(active)):
        row = frame.rows[active[j]]
        for i in range(len(through)):
            through[i] += x[j] * frame.signs[i] * row[i]
    for c in columns:
        total, row = 0.0, frame.rows[c]
        for i in range(len(through)):
            total += through[i] * row[i]
        if len(frame.dense):
            row = frame.dense[c]
            for j in range(len(active)):
                total += x[j] * row[active[j]]
        Rx[c] = total
    for j in range(len(active)):
        Rx[active[j]] += (frame.diagonal[active[j]] - 1) * x[j]


@kernel
def conclude(
    tree: Tree,
    level: int,
    quadratic: float,
    price: float,
    gains: Floats,
    tops: Floats,
    steps: Indices,
) -> int:
    """Check and apply the conclusions that follow. ``tops`` is one longer than the slots."""
    if not quadratic < np.inf:
        return FALSE
    tops[:] = 0.0
    for unit in tree.candidates[: tree.n_live[level]]:
        gains[unit] -= price
        keep_largest(tops, gains[unit])
    s, at, most = len(tops) - 1, tree.at, quadratic + _SPARE * abs(quadratic)
    for top in tops[:s]:
        most += top * (1 + _SPARE)
    while at[STEP] < len(steps) and FORCE <= steps[at[STEP]] <= CLOSE:
        step, at[STEP] = steps[at[STEP]], at[STEP] + 1
        if step == CLOSE:
            return CLOSED if most < 1 else FALSE
        if at[STEP] == len(steps):
            return FALSE
        number, at[STEP] = steps[at[STEP]], at[STEP] + 1
        if step == FORCE:
            forced = is_live(tree, level, number) and most - max(gains[number] - tops[s], 0) < 1
            return number if forced else FALSE
        if not 0 <= number <= len(steps) - at[STEP]:
            return FALSE
        before, kept = tree.n_live[level], 0
        for unit in steps[at[STEP] : at[STEP] + number]:
            if not is_live(tree, level, unit) or tree.place[unit] < kept:
                return FALSE
            if step == DROP:
                remove(tree, level, unit)
            else:
                move(tree, unit, kept)
                kept += 1
        at[STEP] += number
        if step == KEEP:
            tree.n_live[level] = kept
        for unit in tree.candidates[tree.n_live[level] : before]:
            if not most - max(tops[s - 1] - gains[unit], 0) < 1:
                return FALSE
    return OPEN
