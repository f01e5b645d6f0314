"""The perspective bound: a test of a whole node, and of each candidate, that knows the slots left.

The columns are scaled so that R = M − I is positive semidefinite, which Schur steps and deletions
preserve. Write z for the weighted responses TZ. For any x let g = z − Rx, and let a unit's
*strength* be its sum of g². By Cauchy–Schwarz, the weighted gain of the candidates S is at most

    x'Rx + (the strengths of S).

So every s candidates pass if that is below 1 for the s strongest. Screening asks the same of the
strongest sets with, or without, one candidate. A price on each unit comes off its strength.

Any x gives a valid test, so `descent` starts from the parent's and stops when the outcome is clear.
On a wide level it works on an *excerpt*: the next level, holding only the columns that matter.
"""

import numpy as np
from numpy.typing import NDArray

from mio_sdr.backends.native.compiled.descent import GOAL, Stock, add_by_unit, is_settled, minimize
from mio_sdr.backends.native.compiled.ranking import keep_largest
from mio_sdr.backends.native.compiled.rows import multiply, reserve, row
from mio_sdr.backends.native.compiled.stack import Stack
from mio_sdr.backends.native.compiled.vectors import LOOP, copy, dot, fill, subtract
from mio_sdr.core.jit import integer, kernel
from mio_sdr.core.matrices import Floats, Indices

_MOST_SWEEPS = 30
_MOST_EXCERPTS = 12
_MOST_NEWCOMERS = 12  # to one excerpt
_NEARLY = 0.8  # of the s-th strength: a candidate this strong is worth a place in an excerpt
_WORTH_AN_EXCERPT = 6  # times as many columns as it would have


@kernel
def relax(stack: Stack, depth: int, s: int, stock: Stock, stop: Indices) -> tuple[float, bool]:
    """The bound on the weighted gain of s candidates, and whether the descent got anywhere."""
    level, is_last = stack.rows.levels[depth], False
    lower, upper = 0.0, np.inf
    for turn in range(_MOST_EXCERPTS + 1):
        used = _MOST_NEWCOMERS
        for a in range(level.width):
            used += stack.x[depth, 0, a] != 0
        is_narrow = level.width <= _WORTH_AN_EXCERPT * used
        sweeps = _MOST_SWEEPS if is_narrow and not is_last else 0
        lower, upper = minimize(stack, depth, s, integer(sweeps), stock)
        if (
            is_narrow
            or is_last
            or is_settled(stack, lower, upper)
            or stop[0]
            or turn == _MOST_EXCERPTS
        ):
            break
        # Even one without room overwrites the stock, which the next turn takes again.
        is_last = not _open_excerpt(stack, depth, s, stock)
        if not is_last:
            low, high = minimize(stack, depth + 1, s, integer(_MOST_SWEEPS), stock)
            is_last = not is_settled(stack, low, high)
            _close_excerpt(stack, depth, stock.sizes)
    return upper, lower > GOAL or is_settled(stack, lower, upper)


@kernel
def screen(m: int, upper: float, stock: Stock, leaving: NDArray[np.bool_]) -> tuple[int, int]:
    """Mark the candidates that no failing set holds. Return their number, and one that all hold."""
    strengths, runner_up, last, count = stock.strengths, stock.tops[0], stock.tops[1], 0
    for i in range(m):
        leaving[i] = upper - last + strengths[i] < GOAL
        count += leaving[i]
    needed, least = -1, upper + runner_up - GOAL
    for i in range(m):
        if strengths[i] > least:
            needed, least = i, strengths[i]
    return count, needed


@kernel
def set_dangers(stack: Stack, depth: int) -> None:
    """A unit's danger is about what the relaxation would lose without it."""
    level, danger = stack.rows.levels[depth], stack.danger[depth]
    diagonal = stack.rows.diagonal[depth]
    fill(danger, 0.0, level.width)
    for h in range(stack.Z.shape[1]):
        x = stack.x[depth, h]
        for a in range(level.width):
            danger[a] += x[a] * x[a] * diagonal[a]
    if level.width > level.units:
        add_by_unit(danger, stack.first[depth], level.units)


@kernel
def _open_excerpt(stack: Stack, depth: int, s: int, stock: Stock) -> bool:
    """Lay out the units in use and the strongest of the others. Return whether there is room."""
    rows, first, origin = stack.rows, stack.first[depth], stack.rows.origin[depth + 1]
    level, excerpt = rows.levels[depth], rows.levels[depth + 1]
    sizes, strengths, tops = stock.sizes, stock.strengths, stock.tops
    wanted = min(s + 2, _MOST_NEWCOMERS)
    fill(tops, _NEARLY * (tops[1] + level.price) - level.price, wanted)
    for i in range(level.units):
        if strengths[i] > tops[0] and sizes[i] == 0:
            keep_largest(tops, wanted, strengths[i])
    m, width, ties = 0, 0, 0
    for i in range(level.units):
        if sizes[i] != 0 or strengths[i] > tops[0] or (strengths[i] == tops[0] and ties < wanted):
            stack.first[depth + 1, m], m, ties = width, m + 1, ties + (strengths[i] == tops[0])
            for a in range(first[i], first[i + 1]):
                origin[width], rows.columns[depth + 1, width] = a, rows.columns[depth, a]
                rows.diagonal[depth + 1, width], width = rows.diagonal[depth, a], width + 1
    for h in range(stack.Z.shape[1]):
        for j in range(width):
            stack.z[depth + 1, h, j] = stack.z[depth, h, origin[j]]
            stack.x[depth + 1, h, j] = stack.x[depth, h, origin[j]]
            stack.g[depth + 1, h, j] = stack.g[depth, h, origin[j]]
    excerpt.units, excerpt.width, stack.first[depth + 1, m] = m, width, width
    excerpt.first_step = excerpt.end_step = level.end_step
    excerpt.displaced, excerpt.price = width, level.price
    rows.work[0] += 4 * level.width + 20 * width
    return reserve(rows, depth + 1)


@kernel
def _close_excerpt(stack: Stack, depth: int, scratch: Floats) -> None:
    """Take over the excerpt's x, and find g from scratch."""
    rows, origin, width = stack.rows, stack.rows.origin[depth + 1], stack.rows.levels[depth].width
    n, r = rows.levels[depth + 1].width, stack.Z.shape[1]
    for h in range(r):
        copy(stack.z[depth, h], stack.g[depth, h], width)
        for j in range(n):
            stack.x[depth, h, origin[j]] = stack.x[depth + 1, h, j]
        if depth == 0 and rows.source.is_factor:
            _subtract_by_factor(stack, h, scratch)
    for j in range(0 if depth == 0 and rows.source.is_factor else n):
        a = integer(origin[j])
        for h in range(r):
            if stack.x[depth, h, a] != 0:
                subtract(stack.g[depth, h], stack.x[depth, h, a], row(rows, depth, a), width)
                stack.g[depth, h, a] += stack.x[depth, h, a]
                rows.work[0] += width + LOOP


@kernel
def _subtract_by_factor(stack: Stack, h: int, products: Floats) -> None:
    """g −= Rx in one pass over the table, where a pass for each row of R would take far longer."""
    rows, source, x, g = stack.rows, stack.rows.source, stack.x[0, h], stack.g[0, h]
    columns, image, width = rows.columns[0], source.image, rows.levels[0].width
    n, n_steps = len(image), rows.levels[0].end_step
    fill(image, 0.0, n)
    for a in range(width):
        if x[a] != 0:
            own, scale = source.matrix[source.variables[columns[a]]], source.scale[columns[a]]
            multiple, given = scale * x[a], scale * scale * dot(own, own, n)
            for i in range(n):
                image[i] += multiple * own[i]
            for step in range(n_steps):
                given -= rows.steps[step, a] ** 2
            # R's diagonal holds a little more than the factor and the steps give.
            g[a] -= (rows.diagonal[0, a] - 1 - given) * x[a]
    multiply(source, columns, image, products, width)
    subtract(g, 1.0, products, width)
    for step in range(n_steps):
        subtract(g, -dot(rows.steps[step], x, width), rows.steps[step], width)
    rows.work[0] += width * (n + 2 * n_steps)
