"""The state of the search over groups and joint directions.

A row of K holds r response entries and then one entry for each column (variable). Including a
unit eliminates its columns one by one, and the response part of each row of the factor joins U.

- With A = LL', K is [L, B]. The eigenvalues of a support are those of U'U, and it passes when the
  d largest sum to less than the threshold.
- For one direction and any other A, K is Q and r is 0: a set passes when its pivots are positive.
"""

from typing import NamedTuple

import numpy as np

from mio_sdr.backends.native.compiled.jit import allocating_kernel, kernel
from mio_sdr.core.matrices import Floats, Indices


class Blocks(NamedTuple):
    K: Floats  #: levels × width × width, where width = r + columns; the first r rows are unused
    r: int
    d: int
    threshold: float
    relaxed: bool  #: whether B − I is positive semidefinite, so that the perspective bound applies
    first: Indices  #: unit u has the columns first[u] to first[u + 1] of K
    names: Indices  #: per level, the candidate units
    sizes: Indices
    danger: Floats
    shares: Floats  #: per level, the fraction of a slot that the bound gives each candidate
    path: Indices
    U: Floats  #: the rows of the fixed variables, then one for each eliminated column
    n_fixed: int
    columns: Indices  #: the eliminated columns, counted from 0
    counts: Indices  #: per level, how many of them its path holds
    weighted: Floats  #: per level, the response entries as `weigh` maps them, r × width
    X: Floats  #: per level, the iterate of the perspective bound, r × width
    W: Floats  #: this and the rest are scratch
    T: Floats
    scratch: Floats
    Z: Floats
    small: Floats
    chosen: Indices


@kernel
def total_value(blocks: Blocks, count: int) -> float:
    """The value of the fixed variables and the first ``count`` eliminated columns."""
    return _sum_of_largest(blocks.U, blocks.n_fixed + count, blocks.d) if blocks.r else 0.0


@kernel
def weigh(blocks: Blocks, depth: int) -> None:
    """Map the responses by a T such that further rows u of U are sure to pass while Σ‖Tu‖² < 1."""
    if blocks.r:
        T, K, weighted = blocks.T, blocks.K[depth], blocks.weighted[depth]
        _weights(blocks.U, blocks.n_fixed + blocks.counts[depth], blocks.d, blocks.threshold, T)
        for h in range(blocks.r):
            for a in range(blocks.r, len(K)):
                entry = 0.0
                for j in range(blocks.r):
                    entry += T[h, j] * K[a, j]
                weighted[h, a], blocks.X[depth, h, a] = entry, 0.0


@allocating_kernel
def _weights(U: Floats, n: int, d: int, threshold: float, T: Floats) -> None:
    """Gains along the d leading axes use up the slack; along the others, only the eigengap.

    A gain G is at most (1 + η)G_leading + (1 + 1/η)G_other for any η > 0, and the second term
    changes nothing while its trace is below the gap.
    """
    values, axes = np.linalg.eigh(_gram(U, n, False))
    r, slack = len(values), threshold
    for h in range(max(r - d, 0), r):
        slack -= values[h]
    slack = max(slack, 1e-100)
    gap = max(values[r - d] - values[r - d - 1], slack) if r > d else slack
    for h in range(r):
        for j in range(r):
            T[h, j] = axes[j, h] / np.sqrt((1 - 1e-9) * (slack if h >= r - d else gap))


@allocating_kernel
def _sum_of_largest(U: Floats, n: int, d: int) -> float:
    if n == 0:
        return 0.0
    values, total = np.linalg.eigvalsh(_gram(U, n, n < U.shape[1])), 0.0
    for i in range(max(len(values) - d, 0), len(values)):
        total += values[i]
    return total


@allocating_kernel
def _gram(U: Floats, n: int, of_rows: bool) -> Floats:
    size = n if of_rows else U.shape[1]
    gram = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            entry = 0.0
            for h in range(U.shape[1] if of_rows else n):
                entry += U[i, h] * U[j, h] if of_rows else U[h, i] * U[h, j]
            gram[i, j] = gram[j, i] = entry
    return gram
