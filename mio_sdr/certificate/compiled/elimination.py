"""Including a unit: the Schur steps, and how much room the included units leave."""

import numpy as np

from mio_sdr.certificate.compiled.dismissal import Excuses, adds_nothing
from mio_sdr.certificate.compiled.state import ELIMINATED, Frame, Tree, entry, list_columns
from mio_sdr.core.jit import allocating_kernel, kernel
from mio_sdr.core.matrices import Floats, Indices


@kernel
def may_skip(frame: Frame, tree: Tree, excuses: Excuses, count: int, column: int) -> bool:
    """Whether a column of the last of members[:count] is a variable that adds nothing."""
    return len(frame.variables) > 0 and adds_nothing(excuses, tree, count, frame.variables[column])


@kernel
def eliminate(frame: Frame, tree: Tree, excuses: Excuses, level: int, columns: Indices) -> bool:
    """Form level + 1 from ``level``. False if M is not definite on the unit between them."""
    unit, r = tree.members[tree.n_fixed + level], frame.P.shape[1]
    # The unit itself lies just past the live ones.
    m = list_columns(frame, tree.candidates[: tree.n_live[level] + 1], columns)
    Z, P, used = frame.Z[level + 1], frame.P[level + 1], frame.used[level]
    for h in range(r):
        for i in range(m):
            Z[h, columns[i]] = frame.Z[level, h, columns[i]]
        for g in range(r):
            P[h, g] = frame.P[level, h, g]
    for a in range(frame.begin[unit], frame.end[unit]):
        pivot = entry(frame, used, a, a)
        if not pivot > 0:
            if may_skip(frame, tree, excuses, tree.n_fixed + level + 1, a):
                continue
            return False
        inverse = 1 / np.sqrt(pivot)
        for c in columns[:m]:
            frame.rows[c, used] = entry(frame, used, a, c) * inverse
        for h in range(r):
            for g in range(r):
                P[h, g] += Z[h, a] * Z[g, a] / pivot
        for h in range(r):
            step = Z[h, a] * inverse
            for c in columns[:m]:
                Z[h, c] -= step * frame.rows[c, used]
        used += 1
    frame.used[level + 1], tree.at[ELIMINATED] = used, level + 1
    return frame.end[unit] > frame.begin[unit]


@allocating_kernel
def spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    return np.linalg.eigh(matrix)


@allocating_kernel
def weigh(frame: Frame, P: Floats, level: int, slots: int, root: Floats) -> float:
    """Return the slack that P leaves, and write a root of W, for which tr WΓ < 1 lets P + Γ pass.

    With P's eigenvalues l_1 ≥ l_2 ≥ …, W is 1 / (slack + max(l_d − l_h, 0)) along the h-th axis.
    The sum of the d largest eigenvalues is convex, so it is enough to think of a Γ of rank 1. Lower
    l_1 … l_d to l_d: then Γ lifts one eigenvalue by less than the slack, and the others interlace.
    """
    r, slack = len(P), frame.tau + frame.price * level
    root[:] = 0.0
    for h in range(r):
        if not abs(P[h, h]) < np.inf:
            return 0.0
    if r <= frame.d:
        for h in range(r):
            slack -= P[h, h]
        for h in range(r):
            root[h, h] = 1 / np.sqrt(slack)
        return slack
    values, axes = spectrum(P)
    for h in range(r - frame.d, r):
        slack -= values[h]
    for h in range(r):
        # Each unit's price adds to the slack, against which the lead of l_d then counts for less.
        behind = max(values[r - frame.d] - values[h], 0.0) / (1 + slots * frame.price / slack)
        for g in range(r):
            root[h, g] = axes[g, h] / np.sqrt(slack + behind)
    return slack
