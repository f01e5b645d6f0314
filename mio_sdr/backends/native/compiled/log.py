"""The proof as it grows, in the steps of `certificate.steps`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mio_sdr.backends.native.compiled.stack import LEAVING, Stack
from mio_sdr.certificate.steps import DROP, DUAL, KEEP
from mio_sdr.core.jit import integer, kernel
from mio_sdr.core.matrices import Floats, Indices

#: The most steps that one look at a node records, for each of its columns.
STEPS_A_COLUMN = 6


class Log(NamedTuple):
    """With empty arrays nothing is recorded."""

    steps: NDArray[np.int32]
    duals: Floats
    counts: Indices  #: the steps and the duals in use
    units: Indices  #: the problem's number for each of the subtree's


@kernel
def record(log: Log, step: int) -> None:
    if len(log.steps):
        log.steps[log.counts[0]] = step
        log.counts[0] += 1


@kernel
def record_unit(log: Log, name: int) -> None:
    record(log, log.units[name])


@kernel
def record_dual(log: Log, stack: Stack, depth: int) -> None:
    if not len(log.steps):
        return
    x, unweigh, start = stack.x[depth], stack.T[depth, 1], log.counts[0]
    log.counts[0] += 2
    for a in range(stack.rows.levels[depth].width):
        is_used = False
        for h in range(len(x)):
            is_used |= x[h, a] != 0
        if is_used:
            record(log, integer(stack.rows.columns[depth, a]))
            for h in range(len(x)):
                entry = 0.0
                for j in range(len(x)):
                    entry += unweigh[h, j] * x[j, a]
                log.duals[log.counts[1]] = entry
                log.counts[1] += 1
    log.steps[start], log.steps[start + 1] = DUAL, log.counts[0] - start - 2


@kernel
def drop(log: Log, stack: Stack, depth: int, leaving: NDArray[np.bool_], count: int) -> None:
    """Mark ``count`` candidates as leaving, and record them or the others, whichever are fewer."""
    m, names = stack.rows.levels[depth].units, stack.names[depth]
    lists_kept = 2 * count > m
    record(log, integer(KEEP if lists_kept else DROP))
    record(log, m - count if lists_kept else count)
    for i in range(m):
        if leaving[i] != lists_kept:
            record_unit(log, names[i])
        if leaving[i]:
            names[i] = LEAVING


@kernel
def is_full(log: Log, stack: Stack) -> bool:
    """Whether one more look at a node could overflow the log."""
    r, width = stack.Z.shape[1:]
    return len(log.steps) > 0 and (
        log.counts[0] + STEPS_A_COLUMN * (width + 1) > len(log.steps)
        or log.counts[1] + r * (width + 1) > len(log.duals)
    )
