"""The perspective bound: a test of a whole node that knows how few slots are left.

The variables are scaled so that R = Q − I + zz' is positive semidefinite, which pivots and
deletions preserve. For any x let g = z − Rx. By Cauchy–Schwarz, every s candidates are safe if

    x'Rx + (the sum of the s largest g_i²) < 1.

Coordinate descent on the dual, ‖x‖²_(s) + x'Rx − 2z'x with the s-support norm, finds a good x.
Any x gives a valid test, so it starts from the parent's and stops as soon as the outcome is clear.
"""

import numpy as np

from mio_sdr.backends.native.compiled.jit import kernel
from mio_sdr.backends.native.compiled.safe_sets import keep_largest
from mio_sdr.core.matrices import Floats

CLOSED, OPEN, UNDECIDED = 0, 1, 2

#: A node closes only with this share to spare, which covers rounding and the certificate's digits.
SPARE = 0.003

_MOST_SWEEPS = 12


@kernel
def relax(
    Q: Floats, m: int, s: int, z: Floats, x: Floats, Nx: Floats, g: Floats, tops: Floats
) -> tuple[int, int]:
    """Improve x, keeping Nx = (Q − I)x. Return the outcome and how many rows that took."""
    rows = 0
    for sweep in range(_MOST_SWEEPS + 1):
        zx, xNx = 0.0, 0.0
        for i in range(m):
            zx += z[i] * x[i]
            xNx += Nx[i] * x[i]
        light, shares, heavy = _split_norm(x, m, s)
        if xNx + (zx - 1) ** 2 + heavy + light * light / shares < 0:
            return OPEN, rows
        for r in range(s):
            tops[r] = 0.0
        room = (1 - SPARE) * (1 - xNx - zx * zx) - 1e-9
        for i in range(m):
            g[i] = z[i] * (1 - zx) - Nx[i]
            if g[i] * g[i] > tops[0]:
                room -= keep_largest(tops, s, g[i] * g[i])
                if room <= 0:
                    break
        if room > 0:
            return CLOSED, rows
        if sweep < _MOST_SWEEPS:
            rows += 4 + _sweep(Q, m, z, x, Nx, zx, light, shares)
    return UNDECIDED, rows


@kernel
def _split_norm(x: Floats, m: int, s: int) -> tuple[float, int, float]:
    """‖x‖²_(s) = light² / shares + heavy: large entries take a whole slot, the rest share."""
    level, shares = np.inf, s + 1
    while True:
        light, heavy, whole = 0.0, 0.0, 0
        for i in range(m):
            size = abs(x[i])
            light += size if size <= level else 0.0
            heavy += size * size if size > level else 0.0
            whole += size > level
        if s - whole >= shares or whole >= s:
            return light, max(s - whole, 1), heavy
        shares = s - whole
        level = light / shares


@kernel
def _sweep(
    Q: Floats, m: int, z: Floats, x: Floats, Nx: Floats, zx: float, light: float, shares: int
) -> int:
    share, rows = 1 / shares, 0
    level = light * share
    for i in range(m):
        old, curvature = x[i], Q[i, i] - 1 + z[i] * z[i]
        pull = z[i] * (1 - zx) - Nx[i] + curvature * old
        if abs(old) > level:
            new = pull / (curvature + 1)
        else:
            light -= abs(old)
            excess = abs(pull) - light * share
            if excess <= 0 and old == 0:
                continue
            new = np.copysign(max(excess, 0.0) / (curvature + share), pull)
            light += abs(new)
        row, step = Q[i], new - old
        for j in range(m):
            Nx[j] += step * row[j]
        Nx[i] -= step
        x[i], zx, rows = new, zx + step * z[i], rows + 1
    return rows
