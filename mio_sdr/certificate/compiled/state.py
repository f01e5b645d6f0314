"""A frame, and the place in its tree.

A set S of further columns *passes* if M is positive definite on it and the d largest eigenvalues
of P + Z_S' M_SS⁻¹ Z_S sum to less than τ + price · level. The *level* of a node
counts the units included since the frame was formed. Including a column is a Schur step, which
adds a column to ``rows`` and never changes an earlier one.
"""

from typing import NamedTuple

from mio_sdr.core.jit import kernel
from mio_sdr.core.matrices import Floats, Indices

#: The entries of `Tree.at`.
STEP, NUMBER, LEVEL, ELIMINATED, OWED = range(5)


class Frame(NamedTuple):
    """M = dense + diag(diagonal) + rows · diag(signs) · rows', over the rows' first columns."""

    dense: Floats  #: may be empty
    diagonal: Floats  #: the margin for rounding is taken off here
    rows: Floats
    signs: Floats
    used: Indices  #: how many columns of ``rows`` count, by level
    Z: Floats  #: level × r × columns
    P: Floats  #: level × r × r
    tau: float
    d: int
    price: float
    is_relaxed: bool  #: whether M − I is known to be positive semidefinite
    size: Floats  #: of the terms that make up each diagonal entry
    rounding: float  #: the relative error of a sum of such terms
    begin: Indices  #: each unit's columns; a unit that has none may only be dismissed
    end: Indices
    owner: Indices  #: the unit of each column
    variables: Indices  #: that each column is a multiple of; empty if the proof chose the basis
    widest: int  #: the most columns of a unit
    largest: int  #: the most columns of a support


class Tree(NamedTuple):
    candidates: Indices  #: the first ``n_live[level]`` are live
    n_live: Indices
    place: Indices  #: of each unit in ``candidates``
    members: Indices  #: the fixed units, then one for each level
    n_fixed: int
    rank: Indices  #: of each unit in ``members``, from 1; 0 for the others
    waits: Indices  #: whether each level goes on once its child is closed
    at: Indices


@kernel
def is_live(tree: Tree, level: int, unit: int) -> bool:
    return 0 <= unit < len(tree.place) and tree.place[unit] < tree.n_live[level]


@kernel
def move(tree: Tree, unit: int, place: int) -> None:
    other, old = tree.candidates[place], tree.place[unit]
    tree.candidates[place], tree.candidates[old] = unit, other
    tree.place[other], tree.place[unit] = old, place


@kernel
def remove(tree: Tree, level: int, unit: int) -> None:
    tree.n_live[level] -= 1
    move(tree, unit, tree.n_live[level])


@kernel
def descend(tree: Tree, level: int, unit: int) -> None:
    """Make level + 1 the child that includes a live unit, and leave ``level`` without it."""
    remove(tree, level, unit)
    tree.n_live[level + 1], tree.members[tree.n_fixed + level] = tree.n_live[level], unit
    tree.rank[unit] = tree.n_fixed + level + 1
    tree.at[ELIMINATED] = min(tree.at[ELIMINATED], level)


@kernel
def list_columns(frame: Frame, units: Indices, columns: Indices) -> int:
    count = 0
    for unit in units:
        for column in range(frame.begin[unit], frame.end[unit]):
            columns[count] = column
            count += 1
    return count


@kernel
def entry(frame: Frame, used: int, a: int, b: int) -> float:
    total, first, second = 0.0, frame.rows[a], frame.rows[b]
    for j in range(used):
        total += first[j] * frame.signs[j] * second[j]
    if len(frame.dense):
        total += frame.dense[a, b]
    return total + frame.diagonal[a] if a == b else total


@kernel
def weighted(frame: Frame, level: int, root: Floats, h: int, column: int) -> float:
    """An entry of root · Z."""
    total = 0.0
    for g in range(len(root)):
        total += root[h, g] * frame.Z[level, g, column]
    return total


@kernel
def keep_largest(tops: Floats, value: float) -> None:
    """Insert into a falling list, whose last entry drops out."""
    place = len(tops)
    while place and value > tops[place - 1]:
        place -= 1
        if place + 1 < len(tops):
            tops[place + 1] = tops[place]
        tops[place] = value
