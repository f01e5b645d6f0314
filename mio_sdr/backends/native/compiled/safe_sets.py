"""Safe sets: candidates of which no s can form a better support.

Each test writes a *danger* for Q[:m, :m]: `SAFE` for the members, and for the others a number
that is larger for those that should be branched on first. It returns the size of the set.
"""

import numpy as np

from mio_sdr.backends.native.compiled.jit import integer, kernel
from mio_sdr.core.matrices import Floats, Indices

SAFE = -1e300


@kernel
def safe_by_cholesky(Q: Floats, m: int, danger: Floats, W: Floats, stop: Indices) -> int:
    """Grow a set on which Q is positive definite, always by the largest pivot."""
    for i in range(m):
        danger[i] = -Q[i, i]
    for count in range(m):
        best, pivot = integer(-1), 0.0
        for i in range(m):
            if SAFE < danger[i] < -pivot:
                best, pivot = i, -danger[i]
        if best < 0 or stop[0]:
            return count
        cholesky_row(Q, m, best, pivot, W, count)
        row = W[count]
        for j in range(m):
            danger[j] += row[j] * row[j]
        danger[best] = SAFE
    return m


@kernel
def cholesky_row(Q: Floats, m: int, a: int, pivot: float, W: Floats, count: int) -> None:
    """Write to W[count] the row of the factor that eliminates a after the rows W[:count]."""
    row, source, blocked = W[count], Q[a], count - count % 4
    for j in range(m):
        row[j] = source[j]
    # Four rows at a time, because the loop is bound by loads and stores.
    for r in range(0, blocked, 4):
        w0, w1, w2, w3 = W[r], W[r + 1], W[r + 2], W[r + 3]
        f0, f1, f2, f3 = w0[a], w1[a], w2[a], w3[a]
        for j in range(m):
            row[j] -= f0 * w0[j] + f1 * w1[j] + f2 * w2[j] + f3 * w3[j]
    for r in range(blocked, count):
        w0, f0 = W[r], W[r, a]
        for j in range(m):
            row[j] -= f0 * w0[j]
    scale = 1 / np.sqrt(pivot)
    for j in range(m):
        row[j] *= scale


@kernel
def safe_by_dominance(
    Q: Floats, m: int, s: int, danger: Floats, tops: Floats, scratch: Floats, members: Indices
) -> int:
    """Grow a set in which, at a unit diagonal, each row's s − 1 largest entries sum below 1."""
    scale, waiting, totals, count = scratch[0], scratch[1], scratch[2], 0
    for i in range(m):
        scale[i], waiting[i], danger[i] = 1 / np.sqrt(Q[i, i]), Q[i, i], -Q[i, i]
    for _ in range(m):
        i = largest(waiting, m)
        waiting[i], total = SAFE, 0.0
        for r in range(s - 1):
            tops[count, r] = 0.0
        for r in range(count):
            entry = abs(Q[i, members[r]]) * scale[i] * scale[members[r]]
            total += keep_largest(tops[count], s - 1, entry)
            if max(total, totals[r] + entry - tops[r, 0]) >= 1 - 1e-9:
                break
        else:
            for r in range(count):
                entry = abs(Q[i, members[r]]) * scale[i] * scale[members[r]]
                totals[r] += keep_largest(tops[r], s - 1, entry)
            members[count], totals[count], danger[i] = i, total, SAFE
            count += 1
    return count


@kernel
def keep_largest(rising: Floats, n: int, value: float) -> float:
    """Keep the n largest values seen, in rising order. Return how much their sum grew."""
    growth = value - rising[0]
    if growth <= 0:
        return 0.0
    i = 0
    while i + 1 < n and rising[i + 1] < value:
        rising[i] = rising[i + 1]
        i += 1
    rising[i] = value
    return growth


@kernel
def largest(values: Floats, m: int) -> int:
    best, top = 0, values[0]
    for i in range(1, m):
        if values[i] > top:
            best, top = i, values[i]
    return best
