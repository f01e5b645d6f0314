"""Coordinate descent on the perspective relaxation of one level.

It minimizes x'Rx − 2z'x + Σ ‖x_u‖² / θ_u over x and the *shares* θ_u ≤ 1 of a slot, which add up to
s or are paid for. All that a proof needs of it is that it keeps g = z − Rx.
"""

from typing import NamedTuple

import numpy as np

from mio_sdr.backends.native.compiled.ranking import rank
from mio_sdr.backends.native.compiled.stack import Stack, set_x
from mio_sdr.backends.native.compiled.vectors import LOOP, fill
from mio_sdr.core.jit import inlined, kernel
from mio_sdr.core.matrices import Floats, Indices

#: A bound counts only below this. What is spared covers rounding, here and in a checker.
GOAL = 1 - 0.003

_PRECISION = 0.25  # of a bound's excess over the goal; any closer would screen out little more
_SMALL, _PRECISION_IF_SMALL = 150, 0.6  # on so few columns, screening saves less than it costs
_CLOSE_ENOUGH = 0.004
_STEPS_TO_A_SHARE = 3


class Stock(NamedTuple):
    """What the descent knows of each unit of the level that it last looked at."""

    sizes: Floats  #: ‖x_u‖
    strengths: Floats  #: ‖g_u‖², less the price
    tops: Floats  #: the s + 1 largest strengths, none below 0, in rising order


@kernel
def is_settled(stack: Stack, lower: float, upper: float) -> bool:
    """Whether more work on a relaxation whose value lies between these two would be wasted."""
    is_small = stack.Z.shape[2] < _SMALL and not stack.rows.source.is_factor
    precision = _PRECISION_IF_SMALL if is_small else _PRECISION
    return upper < GOAL or upper - lower < max(precision * (upper - GOAL), _CLOSE_ENOUGH)


@kernel
def minimize(stack: Stack, depth: int, s: int, sweeps: int, stock: Stock) -> tuple[float, float]:
    """Improve x by up to so many sweeps. Return a value of the relaxation, and a bound."""
    level, r = stack.rows.levels[depth], stack.Z.shape[1]
    while True:
        along, slope = _take_stock(stack, depth, stock)
        light, slots, penalty = _deal_shares(stock.sizes, level.units, s, level.price)
        strongest = rank(stock.strengths, level.units, stock.tops, s + 1) - stock.tops[0]
        lower, upper = along + slope - penalty, abs(along - slope) + strongest
        stack.rows.work[0] += (level.width + LOOP) * (20 + 4 * r)
        if sweeps == 0 or is_settled(stack, lower, upper):
            return lower, upper
        sweeps -= 1
        if level.width > level.units:
            _sweep_groups(stack, depth, stock.sizes, light, slots)
        elif r == 1:  # A copy that knows its one response is twice as fast.
            _sweep(stack, depth, 1, stock.sizes, light, slots)
        else:
            _sweep(stack, depth, r, stock.sizes, light, slots)


@kernel
def _take_stock(stack: Stack, depth: int, stock: Stock) -> tuple[float, float]:
    """Set the sizes and strengths. Return z'x and g'x."""
    level, sizes, strengths = stack.rows.levels[depth], stock.sizes, stock.strengths
    m, width, price, along, slope = level.units, level.width, level.price, 0.0, 0.0
    fill(sizes, 0.0, width)
    fill(strengths, 0.0, width)
    for h in range(stack.Z.shape[1]):
        x, g, z = stack.x[depth, h], stack.g[depth, h], stack.z[depth, h]
        for a in range(width):
            sizes[a] += x[a] * x[a]
            strengths[a] += g[a] * g[a]
            along, slope = along + x[a] * z[a], slope + x[a] * g[a]
    if width > m:
        add_by_unit(sizes, stack.first[depth], m)
        add_by_unit(strengths, stack.first[depth], m)
    for i in range(m):
        sizes[i], strengths[i] = np.sqrt(sizes[i]), strengths[i] - price
    return along, slope


@kernel
def add_by_unit(values: Floats, first: Indices, m: int) -> None:
    """Replace the columns' values by the sums over their units."""
    for i in range(m):
        total = values[first[i]]
        for a in range(first[i] + 1, first[i + 1]):
            total += values[a]
        values[i] = total


@kernel
def _deal_shares(sizes: Floats, m: int, s: int, price: float) -> tuple[float, int, float]:
    """Heavy units take a whole slot, and the light ones share the rest in proportion to size.

    Return the sum of the light sizes, their slots, and the penalty Σ ‖x_u‖² / θ_u with its price.
    """
    limit, slots = np.sqrt(price) if price else np.inf, s + 1
    while True:
        light, heavy, whole = 0.0, 0.0, 0
        for i in range(m):
            light += sizes[i] if sizes[i] <= limit else 0.0
            heavy += sizes[i] * sizes[i] if sizes[i] > limit else 0.0
            whole += sizes[i] > limit
        if price:
            return light, 1, heavy + whole * price + 2 * limit * light
        if s - whole >= slots or whole >= s:
            slots = max(s - whole, 1)
            return light, slots, heavy + light * light / slots
        slots = s - whole
        limit = light / slots


@inlined
def _sweep(stack: Stack, depth: int, r: int, sizes: Floats, light: float, slots: int) -> None:
    """Give each single column in turn its best share and x."""
    level, x, g = stack.rows.levels[depth], stack.x[depth], stack.g[depth]
    diagonal, heavy_above = stack.rows.diagonal[depth], light / slots
    root_price = np.sqrt(level.price)
    if_light, if_heavy = _crowding(slots, level.price), _crowding(slots + 1, level.price)
    for a in range(level.width):
        old, curvature, square = sizes[a], diagonal[a] - 1, 0.0
        light -= old if old <= heavy_above else 0.0
        crowding = if_light if old <= heavy_above else if_heavy
        toll = root_price + crowding * light
        for h in range(r):
            square += (g[h, a] + curvature * x[h, a]) ** 2
        if square <= toll * toll and old == 0:
            continue
        pull = abs(g[0, a] + curvature * x[0, a]) if r == 1 else np.sqrt(square)
        size = min(pull * (1 / diagonal[a]), max(pull - toll, 0.0) * (1 / (curvature + crowding)))
        for h in range(r):
            new = g[h, a] + curvature * x[h, a]
            new = np.copysign(size, new) if r == 1 or size == 0 else new * (size / pull)
            set_x(stack, depth, h, a, new)
        light += size if old <= heavy_above else 0.0


@kernel
def _crowding(slots: int, price: float) -> float:
    """A unit's share pays at a slope of toll + crowding · size, with the toll set by the others."""
    return 0.0 if price else 1 / slots


@kernel
def _sweep_groups(stack: Stack, depth: int, sizes: Floats, light: float, slots: int) -> None:
    """Give each unit in turn its best share, and then its columns their best x."""
    level, x, g = stack.rows.levels[depth], stack.x[depth], stack.g[depth]
    first, diagonal, heavy_above = stack.first[depth], stack.rows.diagonal[depth], light / slots
    for i in range(level.units):
        start, end, old = first[i], first[i + 1], sizes[i]
        light -= old if old <= heavy_above else 0.0
        crowding = _crowding(slots + (old > heavy_above), level.price)
        toll = np.sqrt(level.price) + crowding * max(light, 0.0)
        pull = _pull(stack, depth, start, end, 0.0)
        if pull <= toll and old == 0:
            continue
        share = _share(pull, diagonal[start] - 1, toll, crowding)
        for _ in range(_STEPS_TO_A_SHARE if end - start > 1 and share > 0 else 0):
            curvature = (pull / _pull(stack, depth, start, end, share) - 1) / share
            share = _share(pull, curvature, toll, crowding)
        size = 0.0
        for a in range(start, end):
            curvature = diagonal[a] - 1
            gain = share / (curvature * share + 1)
            for h in range(len(x)):
                new = (g[h, a] + curvature * x[h, a]) * gain
                set_x(stack, depth, h, a, new)
                size += new * new
        light += np.sqrt(size) if old <= heavy_above else 0.0


@kernel
def _pull(stack: Stack, depth: int, start: int, end: int, share: float) -> float:
    """The length of a unit's slope once x is the best for this share, were its block diagonal."""
    total, a = 0.0, start
    while a < end:
        curvature, square = stack.rows.diagonal[depth, a] - 1, 0.0
        for h in range(stack.Z.shape[1]):
            square += (stack.g[depth, h, a] + curvature * stack.x[depth, h, a]) ** 2
        total, a = total + square / (curvature * share + 1) ** 2, a + 1
    return np.sqrt(total)


@kernel
def _share(pull: float, curvature: float, toll: float, crowding: float) -> float:
    if pull <= toll:
        return 0.0
    resistance = curvature * toll + crowding * pull
    return (pull - toll) / resistance if pull - toll < resistance else 1.0
