"""Safe sets and the perspective bound for groups and joint directions."""

import numpy as np

from mio_sdr.backends.native.compiled.block_state import Blocks, total_value
from mio_sdr.backends.native.compiled.jit import integer, kernel
from mio_sdr.backends.native.compiled.perspective import SPARE
from mio_sdr.backends.native.compiled.safe_sets import SAFE, cholesky_row, keep_largest
from mio_sdr.backends.native.compiled.screen import Screen, is_dependent
from mio_sdr.core.matrices import Floats, Indices

_MOST_SWEEPS = 10


@kernel
def relax_units(blocks: Blocks, depth: int, s: int) -> tuple[bool, int]:
    """Whether the bound of `perspective`, summed over responses, closes the node; and its sweeps.

    With R = B − I and g = z − Rx, that is x'Rx plus the s largest sums of g² over a unit. Each
    sweep takes a ridge step, with penalty 1 / share, and then deals the s slots out anew.
    """
    m, shares, X = blocks.sizes[depth], blocks.shares[depth], blocks.X[depth]
    names, tops, sizes = blocks.names[depth], blocks.scratch[0], blocks.scratch[1]
    for sweep in range(1, _MOST_SWEEPS + 1):
        for i in range(m):
            for a in range(blocks.first[names[i]], blocks.first[names[i] + 1]):
                curvature = blocks.K[depth, a, a] - 1 + 1 / shares[i]
                for h in range(blocks.r):
                    X[h, a] += (_residual(blocks, depth, h, a) - X[h, a] / shares[i]) / curvature
        for i in range(s):
            tops[i] = 0.0
        upper, lower = 0.0, 0.0
        for i in range(m):
            square, size = 0.0, 0.0
            for a in range(blocks.first[names[i]], blocks.first[names[i] + 1]):
                for h in range(blocks.r):
                    g, x, z = _residual(blocks, depth, h, a), X[h, a], blocks.weighted[depth, h, a]
                    square, size = square + g * g, size + x * x
                    upper, lower = upper + x * (z - g), lower + x * (z + g)
            upper += keep_largest(tops, s, square)
            lower, sizes[i] = lower - size / shares[i], np.sqrt(size)
        if upper < 1 - SPARE or lower > 1:
            return upper < 1 - SPARE, sweep
        _deal_shares(sizes, m, s, shares)
    return False, _MOST_SWEEPS


@kernel
def _residual(blocks: Blocks, depth: int, h: int, a: int) -> float:
    row, x = blocks.K[depth, a], blocks.X[depth, h]  # x is 0 on the responses and removed units
    product = 0.0
    for j in range(len(x)):
        product += row[j] * x[j]
    return blocks.weighted[depth, h, a] - product + x[a]


@kernel
def _deal_shares(sizes: Floats, m: int, s: int, shares: Floats) -> None:
    """Shares in proportion to the sizes, none above 1, that sum to about s."""
    level = np.inf
    for _ in range(3):
        light, slots = 1e-300, s
        for i in range(m):
            light += sizes[i] if sizes[i] < level else 0.0
            slots -= sizes[i] >= level
        level = light / max(slots, 1)
    for i in range(m):
        shares[i] = min(max(sizes[i] / level, 1e-2 / m), 1.0)


@kernel
def mark_safe(blocks: Blocks, depth: int, screen: Screen, stop: Indices) -> int:
    """Grow a set of units that passes as a whole, least dangerous first. Return its columns."""
    K, r, m, names = blocks.K[depth], blocks.r, blocks.sizes[depth], blocks.names[depth]
    danger, pivots, Z, width = blocks.danger[depth], blocks.scratch[0], blocks.Z, blocks.first[-1]
    for a in range(r, width):
        pivots[a] = K[a, a]
        for h in range(r):
            Z[h, a] = K[a, h]
    for i in range(m):
        danger[i] = 0.0
    start, count = blocks.counts[depth], integer(0)
    ceiling = total_value(blocks, start)
    for _ in range(m):
        best = -1
        for i in range(m):
            if danger[i] != SAFE:
                danger[i] = _danger(blocks, names[i])
                best = i if best < 0 or danger[i] < danger[best] else best
        grown = eliminate(blocks, depth, names[best], count, screen)
        for row in range(count, grown):
            w = blocks.W[row]
            for a in range(r, width):
                pivots[a] -= w[a] * w[a]
            for h in range(r):
                ceiling, z, step = ceiling + w[h] * w[h], Z[h], w[h]
                for a in range(r, width):
                    z[a] -= step * w[a]
        if grown >= 0 and ceiling >= blocks.threshold:
            ceiling = total_value(blocks, start + grown)
        if grown < 0 or not ceiling < blocks.threshold or stop[0]:
            break
        danger[best], count = SAFE, grown
    return count


@kernel
def _danger(blocks: Blocks, unit: int) -> float:
    """About how much the unit would add to the safe set's value."""
    total = 0.0
    for a in range(blocks.first[unit], blocks.first[unit + 1]):
        gain = 0.0 if blocks.r else 1.0
        for h in range(blocks.r):
            gain += blocks.Z[h, a] ** 2
        total += gain / max(blocks.scratch[0][a], 1e-12)
    return total


@kernel
def eliminate(blocks: Blocks, depth: int, unit: int, count: int, screen: Screen) -> int:
    """Add the unit's rows to the factor W[:count]. Return the new count, or −1 if a pivot fails."""
    K, start = blocks.K[depth], blocks.counts[depth]
    for a in range(blocks.first[unit], blocks.first[unit + 1]):
        pivot = K[a, a]
        for row in range(count):
            pivot -= blocks.W[row, a] ** 2
        blocks.columns[start + count] = a - blocks.r
        if pivot > 0:
            cholesky_row(K, blocks.first[-1], a, pivot, blocks.W, count)
            for h in range(blocks.r):
                blocks.U[blocks.n_fixed + start + count, h] = blocks.W[count, h]
            count += 1
        elif not is_dependent(screen, blocks.columns, start + count + 1):
            return -1
    return count
