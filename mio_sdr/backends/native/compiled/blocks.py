"""Depth-first search of one subtree for groups of variables and for joint directions.

The levels of the stack are the open nodes, as in `tree`.
"""

from mio_sdr.backends.native.compiled.block_bounds import eliminate, mark_safe, relax_units
from mio_sdr.backends.native.compiled.block_scans import is_suspect, scan_unit_pairs
from mio_sdr.backends.native.compiled.block_state import Blocks, weigh
from mio_sdr.backends.native.compiled.jit import entry_point, integer, kernel
from mio_sdr.backends.native.compiled.safe_sets import SAFE, largest
from mio_sdr.backends.native.compiled.screen import Screen, slots_left
from mio_sdr.core.matrices import Indices


@entry_point
def search_blocks(
    blocks: Blocks, screen: Screen, budget: float, node_limit: int, stop: Indices
) -> tuple[int, int, int, float]:
    """Return the deepest open level (−1: none), the suspect's length in path, nodes and work."""
    depth, nodes, work, fresh = integer(0), 0, 0.0, True
    width = blocks.first[-1]
    while depth >= 0:
        work, screen.work[0] = work + screen.work[0], 0.0
        if nodes and (work > budget or stop[0] or (fresh and nodes >= node_limit)):
            break
        s, rows = slots_left(screen, blocks.path, depth), 0
        if fresh:
            nodes, rows = nodes + 1, 100 + 3 * width + 20 * blocks.r**2
            weigh(blocks, depth)
            if _drop_dismissed(blocks, depth, screen):
                return depth, depth + 1, nodes, work
            if s == 2 and scan_unit_pairs(blocks, depth, screen):
                return depth, depth + 2, nodes, work
        more = 0
        if s > 2 and blocks.sizes[depth] > 0:
            fresh, more = _judge(blocks, depth, s, fresh, screen, stop)
        else:
            fresh = False
        work += (rows + more) * (width + 40)
        if not fresh:
            depth -= 1
            continue
        a = largest(blocks.danger[depth], blocks.sizes[depth])
        blocks.path[depth] = blocks.names[depth, a]
        _remove(blocks, depth, a)
        depth += 1
        if not _descend(blocks, depth - 1, screen):
            break
    return depth, 0, nodes, work


@kernel
def _drop_dismissed(blocks: Blocks, depth: int, screen: Screen) -> bool:
    """Remove the infeasible candidates. Return True at the first one that is a suspect."""
    for i in range(blocks.sizes[depth] - 1, -1, -1):
        blocks.path[depth] = blocks.names[depth, i]
        if slots_left(screen, blocks.path, depth + 1) < 0:
            _remove(blocks, depth, i)
        elif is_suspect(blocks, depth, depth + 1, screen):
            return True
    return False


@kernel
def _judge(
    blocks: Blocks, depth: int, s: int, fresh: bool, screen: Screen, stop: Indices
) -> tuple[bool, int]:
    """Whether the node stays open, with a danger for each candidate; and the rows that it took."""
    m, danger, rows = blocks.sizes[depth], blocks.danger[depth], 0
    if blocks.relaxed:
        closed, sweeps = relax_units(blocks, depth, min(s, m))
        rows = 2 * sweeps * blocks.r * blocks.first[-1]
        if closed:
            return False, rows
    if fresh:
        count = mark_safe(blocks, depth, screen, stop)
        rows += count * count // 4 + 20 * (count + 1) * (blocks.r + 1)
    return danger[largest(danger, m)] != SAFE, rows


@kernel
def _descend(blocks: Blocks, depth: int, screen: Screen) -> bool:
    """Open the level that includes path[depth]. Return whether its K could be formed too."""
    m = blocks.sizes[depth + 1] = blocks.sizes[depth]
    for i in range(m):
        blocks.names[depth + 1, i] = blocks.names[depth, i]
        blocks.shares[depth + 1, i] = blocks.shares[depth, i]
    count = eliminate(blocks, depth, blocks.path[depth], integer(0), screen)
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
    names, danger, shares = blocks.names[depth], blocks.danger[depth], blocks.shares[depth]
    for a in range(blocks.first[names[i]], blocks.first[names[i] + 1]):
        for h in range(blocks.r):
            blocks.X[depth, h, a] = 0.0
    m = blocks.sizes[depth] = blocks.sizes[depth] - 1
    names[i], danger[i], shares[i] = names[m], danger[m], shares[m]
