"""The checker's tests that no s of a leaf's candidates make a block of Q that is not definite."""

from collections.abc import Callable

import numpy as np

from mio_sdr.certificate.precise import is_definite

_SPARE = 1e-10  # for the rounding of a sum of a few thousand terms
_ENTRIES_AT_ONCE = 2**18


def check_dominance(Q: np.ndarray, s: int) -> bool:
    """At a unit diagonal, the s − 1 largest entries of each row sum to less than 1."""
    if not (Q.diagonal() > 0).all():
        return False
    root = np.sqrt(Q.diagonal())
    entries = np.abs(Q) / root / root[:, None]
    np.fill_diagonal(entries, 0)
    tops = np.sort(entries, axis=1)[:, ::-1][:, : max(s - 1, 0)]
    return bool((tops.sum(axis=1) < 1 - _SPARE).all())


def check_perspective(Q: np.ndarray, s: int, diagonal: np.ndarray, weights: np.ndarray) -> bool:
    """Q − D + uu' is definite, where (u'v)² ≤ v'Dv for every v with s non-zeros."""
    if not ((diagonal >= 0) & (diagonal <= 1e3 * np.abs(Q.diagonal()))).all():
        return False
    top = np.sort(weights**2)[::-1][:s].sum()
    u = weights * np.sqrt(diagonal / (max(top, 1) * (1 + _SPARE)))
    return is_definite(Q + np.outer(u, u) - np.diag(diagonal * (1 + _SPARE)))


def check_scan(
    Q: np.ndarray, s: int, is_dependent: Callable[[list[int]], bool], names: np.ndarray
) -> bool:
    """Every set of up to s ≤ 3 candidates is definite, or dependent and so covered by a subset."""

    def all_dependent(*members: np.ndarray) -> bool:
        return all(is_dependent(names[list(rows)].tolist()) for rows in zip(*members, strict=True))

    if s == 0:
        return True
    if not (live := Q.diagonal() > 0).all():
        rest = Q[np.ix_(live, live)]
        return all_dependent(np.flatnonzero(~live)) and check_scan(
            rest, s, is_dependent, names[live]
        )
    if s == 1:
        return True
    scale = 1 / np.sqrt(Q.diagonal())
    R = Q * scale * scale[:, None]
    np.fill_diagonal(R, 1)
    failing = ~(np.abs(R) < 1)
    if not all_dependent(*np.nonzero(np.tril(failing, -1))):
        return False
    if s == 2:
        return True
    # A triple whose entries are all below 1/2 is diagonally dominant.
    first, second = np.nonzero(np.tril((np.abs(R) > 0.5 - _SPARE) & ~failing, -1))
    batch = _ENTRIES_AT_ONCE // max(len(R), 1) + 1
    for start in range(0, len(first), batch):
        a, b = first[start : start + batch], second[start : start + batch]
        x, y, z = R[a, b][:, None], R[a], R[b]
        safe = ((z - x * y) ** 2 < (1 - x * x) * (1 - y * y)) | failing[a] | failing[b]
        pair, third = np.nonzero(~safe)
        if not all_dependent(a[pair], b[pair], third):
            return False
    return True
