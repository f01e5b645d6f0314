"""Depth-first search of one subtree for groups of variables and for joint directions.

A row of K holds r response entries and then one entry for each column (variable). Including a
unit eliminates its columns one by one, and the response part of each row of the factor joins U.

- For one direction K is Q and r is 0: a set passes when its pivots are positive.
- For d directions, with A = LL', K is [L, B]. The eigenvalues of the support are those of U'U,
  and a set passes when the d largest sum to less than the threshold.

The levels are the open nodes, as in `tree`.
"""

from typing import NamedTuple

import numpy as np

from mio_sdr.backends.native.compiled.jit import allocating_kernel, entry_point, kernel
from mio_sdr.backends.native.compiled.safe_sets import SAFE, cholesky_row, largest
from mio_sdr.backends.native.compiled.screen import Screen, is_dependent, slots_left
from mio_sdr.matrices import Floats, Indices


class Blocks(NamedTuple):
    K: Floats  #: levels × (r + columns) × (r + columns); the first r rows are unused
    r: int
    d: int
    threshold: float
    first: Indices  #: unit u has the columns first[u] to first[u + 1] of K
    names: Indices  #: per level, the candidate units
    sizes: Indices
    danger: Floats
    path: Indices
    U: Floats  #: the rows of the fixed variables, then one for each eliminated column
    n_fixed: int
    columns: Indices  #: the eliminated columns, counted from 0
    counts: Indices  #: per level, how many of them its path holds
    W: Floats  #: this and the rest are scratch
    pivots: Floats
    Z: Floats
    small: Floats
    chosen: Indices


@entry_point
def search_blocks(
    blocks: Blocks, screen: Screen, budget: float, node_limit: int, stop: Indices
) -> tuple[int, int, int, float]:
    """Return the deepest open level (−1: none), the suspect's length in path, nodes and work."""
    depth, nodes, work, fresh = np.intp(0), 0, 0.0, True
    width = blocks.first[-1]
    while depth >= 0:
        if nodes and (work > budget or stop[0] or (fresh and nodes >= node_limit)):
            break
        s, danger = slots_left(screen, blocks.path, depth), blocks.danger[depth]
        if fresh:
            nodes += 1
            if _drop_dismissed(blocks, depth, screen):
                return depth, depth + 1, nodes, work
            count = _mark_safe(blocks, depth, screen, stop) if s > 1 else 0
            work += (count * count // 4 + (count + 10) * (blocks.r + 20)) * (width + 40)
        m, fresh = blocks.sizes[depth], False
        if s < 2 or m == 0 or danger[largest(danger, m)] == SAFE:
            depth -= 1
            continue
        a = largest(danger, m)
        blocks.path[depth] = blocks.names[depth, a]
        if s == 2:
            work += 200 * width
            if _scan_partners(blocks, depth, screen):
                return depth, depth + 2, nodes, work
        _remove(blocks, depth, a)
        if s > 2:
            ready = _descend(blocks, depth, screen)
            depth, fresh, work = depth + 1, True, work + width * (width + 40)
            if not ready:
                break
    return depth, 0, nodes, work


@kernel
def _drop_dismissed(blocks: Blocks, depth: int, screen: Screen) -> bool:
    """Remove the infeasible candidates. Return True at the first one that is a suspect."""
    base = _total(blocks, blocks.counts[depth])
    for i in range(blocks.sizes[depth] - 1, -1, -1):
        blocks.path[depth] = blocks.names[depth, i]
        if slots_left(screen, blocks.path, depth + 1) < 0:
            _remove(blocks, depth, i)
        elif not _passes(blocks, depth, depth + 1, base, screen):
            return True
    return False


@kernel
def _scan_partners(blocks: Blocks, depth: int, screen: Screen) -> bool:
    """Try path[depth] with each other candidate. Return True at the first suspect."""
    base = _total(blocks, blocks.counts[depth])
    for i in range(blocks.sizes[depth]):
        blocks.path[depth + 1] = blocks.names[depth, i]
        if (
            blocks.path[depth + 1] != blocks.path[depth]
            and slots_left(screen, blocks.path, depth + 2) >= 0
            and not _passes(blocks, depth, depth + 2, base, screen)
        ):
            return True
    return False


@kernel
def _passes(blocks: Blocks, depth: int, end: int, base: float, screen: Screen) -> bool:
    """Test the units path[depth:end] by a small factorization that reads only their entries."""
    K, L, U, chosen = blocks.K[depth], blocks.small, blocks.U, blocks.chosen
    start, count, ceiling = blocks.counts[depth], 0, base
    for position in range(depth, end):
        for a in range(
            blocks.first[blocks.path[position]], blocks.first[blocks.path[position] + 1]
        ):
            pivot = K[a, a]
            for j in range(count):
                entry = K[a, chosen[j]]
                for i in range(j):
                    entry -= L[count, i] * L[j, i]
                L[count, j] = entry / L[j, j]
                pivot -= L[count, j] ** 2
            blocks.columns[start + count] = a - blocks.r
            if not pivot > 0:
                if is_dependent(screen, blocks.columns, start + count + 1):
                    continue
                return False
            L[count, count], chosen[count], top = np.sqrt(pivot), a, blocks.n_fixed + start
            for h in range(blocks.r):
                entry = K[a, h]
                for j in range(count):
                    entry -= L[count, j] * U[top + j, h]
                U[top + count, h] = entry / L[count, count]
                ceiling += U[top + count, h] ** 2
            count += 1
    return ceiling < blocks.threshold or _total(blocks, start + count) < blocks.threshold


@kernel
def _mark_safe(blocks: Blocks, depth: int, screen: Screen, stop: Indices) -> int:
    """Grow a set of units that passes as a whole, least dangerous first. Return its columns."""
    K, r, m, names = blocks.K[depth], blocks.r, blocks.sizes[depth], blocks.names[depth]
    danger, pivots, Z, width = blocks.danger[depth], blocks.pivots, blocks.Z, blocks.first[-1]
    for a in range(r, width):
        pivots[a] = K[a, a]
        for h in range(r):
            Z[h, a] = K[a, h]
    for i in range(m):
        danger[i] = 0.0
    start, count = blocks.counts[depth], np.intp(0)
    ceiling = _total(blocks, start)
    for _ in range(m):
        best = -1
        for i in range(m):
            if danger[i] != SAFE:
                danger[i] = _danger(blocks, names[i])
                best = i if best < 0 or danger[i] < danger[best] else best
        grown = _eliminate(blocks, depth, names[best], count, screen)
        for row in range(count, grown):
            w = blocks.W[row]
            for a in range(r, width):
                pivots[a] -= w[a] * w[a]
            for h in range(r):
                ceiling, z, step = ceiling + w[h] * w[h], Z[h], w[h]
                for a in range(r, width):
                    z[a] -= step * w[a]
        if grown >= 0 and ceiling >= blocks.threshold:
            ceiling = _total(blocks, start + grown)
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
        total += gain / max(blocks.pivots[a], 1e-12)
    return total


@kernel
def _eliminate(blocks: Blocks, depth: int, unit: int, count: int, screen: Screen) -> int:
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


@kernel
def _descend(blocks: Blocks, depth: int, screen: Screen) -> bool:
    """Open the level that includes path[depth]. Return whether its K could be formed too."""
    m = blocks.sizes[depth + 1] = blocks.sizes[depth]
    for i in range(m):
        blocks.names[depth + 1, i] = blocks.names[depth, i]
    count = _eliminate(blocks, depth, blocks.path[depth], np.intp(0), screen)
    if count < 0 or depth + 1 == len(blocks.K):
        return False
    blocks.counts[depth + 1], width = blocks.counts[depth] + count, blocks.first[-1]
    for a in range(blocks.r, width):
        source, target = blocks.K[depth, a], blocks.K[depth + 1, a]
        for j in range(width):
            target[j] = source[j]
        for row in range(count):
            w, step = blocks.W[row], blocks.W[row, a]
            for j in range(width):
                target[j] -= step * w[j]
    return True


@kernel
def _remove(blocks: Blocks, depth: int, i: int) -> None:
    m = blocks.sizes[depth] = blocks.sizes[depth] - 1
    blocks.names[depth, i], blocks.danger[depth, i] = (
        blocks.names[depth, m],
        blocks.danger[depth, m],
    )


@kernel
def _total(blocks: Blocks, count: int) -> float:
    return sum_of_largest(blocks.U, blocks.n_fixed + count, blocks.d) if blocks.r else 0.0


@allocating_kernel
def sum_of_largest(U: Floats, n: int, d: int) -> float:
    """The sum of the d largest squared singular values of U[:n]."""
    if n == 0:
        return 0.0
    rows = U[:n]
    values = np.linalg.eigvalsh(rows @ rows.T if n < U.shape[1] else rows.T @ rows)
    total = 0.0
    for i in range(max(len(values) - d, 0), len(values)):
        total += values[i]
    return total
