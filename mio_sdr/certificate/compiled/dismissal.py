"""Sets that need not pass: no feasible support holds them, or a smaller set is worth as much."""

from typing import NamedTuple

from mio_sdr.certificate.compiled.state import OWED, Tree
from mio_sdr.core.jit import integer, kernel
from mio_sdr.core.matrices import Floats, Indices

#: In place of a variable: some whole unit, of those included since the frame was formed.
ANY_UNIT = -1


class Excuses(NamedTuple):
    k: int
    rows: Floats  #: constraints × units, each lowered by its share in the rounding of a sum
    limits: Floats
    rising: Indices  #: the free units of each row, by their coefficients
    #: Known dependences: a length, a variable that adds nothing, its unit, and the units it needs.
    circuits: Indices
    #: Those that the caller has yet to confirm: a length, the variable, and the included units.
    owed: Indices


@kernel
def slots_left(excuses: Excuses, tree: Tree, count: int) -> int:
    """No feasible superset of members[:count] has more further units; −1 if there is none."""
    slots = excuses.k - count
    for c in range(len(excuses.limits)):
        total, taken = 0.0, 0
        for unit in tree.members[:count]:
            total += excuses.rows[c, unit]
        most = 0 if total <= excuses.limits[c] else -1
        for unit in excuses.rising[c]:
            if count + taken == excuses.k:
                break
            if not tree.rank[unit]:
                total, taken = total + excuses.rows[c, unit], taken + 1
                most = taken if total <= excuses.limits[c] else most
        slots = min(slots, most)
    return slots


@kernel
def adds_nothing(excuses: Excuses, tree: Tree, count: int, variable: int) -> bool:
    """Whether a variable of the last of members[:count] depends on the variables before it.

    What is not yet known is granted on credit, so this is False only if too much is owed.
    """
    circuits, at = excuses.circuits, 0
    while at < len(circuits):
        end = at + 2 + circuits[at]
        held = circuits[at + 1] == variable and tree.rank[circuits[at + 2]] > tree.n_fixed
        for unit in circuits[at + 2 : end if held else 0]:
            held &= 0 < tree.rank[unit] <= count
        if held:
            return True
        at = end
    at, length = tree.at[OWED], count - tree.n_fixed
    if at + 2 + length > len(excuses.owed):
        return False
    excuses.owed[at], excuses.owed[at + 1], tree.at[OWED] = length, variable, at + 2 + length
    for i in range(length):
        excuses.owed[at + 2 + i] = tree.members[tree.n_fixed + i]
    return True


@kernel
def dismiss(excuses: Excuses, tree: Tree, count: int) -> bool:
    """Excuse members[:count] and every set that holds them."""
    is_barred = slots_left(excuses, tree, count) < 0
    return is_barred or adds_nothing(excuses, tree, count, integer(ANY_UNIT))


@kernel
def dismiss_with(excuses: Excuses, tree: Tree, level: int, a: int, b: int, c: int) -> bool:
    """Excuse the node's units with the candidates at up to three places. −1 is no place."""
    first = count = tree.n_fixed + level
    for place in a, b, c:
        if place >= 0:
            tree.members[count], tree.rank[tree.candidates[place]] = (
                tree.candidates[place],
                count + 1,
            )
            count += 1
    excused = dismiss(excuses, tree, count)
    for unit in tree.members[first:count]:
        tree.rank[unit] = 0
    return excused
