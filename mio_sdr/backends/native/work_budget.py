"""How the work is cut up. Effort is counted in entries touched, so it is the same in every run."""

from mio_sdr.backends.native.messages import Order, Outcome, Task

#: About a millisecond of work.
MILLISECOND = 4e6

_SETUPS_PER_SLICE = 60
_SETUPS_PER_CHILD = 2  # a child with less work than this is not worth a task
_MOST_GUESSES = 16  # children that a bound might have made needless


def setup_work(m: int, split: bool) -> float:
    """Forming a node of m candidates, with or without the split for the perspective bound."""
    return MILLISECOND / 2 + 40 * m**2 + (MILLISECOND + 0.5 * m**3 if split else 0)


def is_long(order: Order) -> bool:
    """Whether the solve has run long enough for a better diagonal to repay its cost."""
    return order.spent > 30 * MILLISECOND


def slice_of_work(setup: float, order: Order) -> float:
    """The work on one task before its open nodes are handed back.

    A fresh start on fewer candidates strengthens the perspective bound and lets other workers
    join in, but costs a setup for each open node.
    """
    share = max(order.spent / 16, 60 * MILLISECOND, 3 * setup)
    return min(share, _SETUPS_PER_SLICE * setup)


def spread(step: Outcome, task: Task, count: int) -> None:
    """Make tasks of a node's next children, or one worker would take them one after another."""
    done = len(task.free) - len(step.open[-1].free)
    if step.work >= _SETUPS_PER_CHILD * step.setup * done:
        step.peel(
            step.next_units[: max(4 * done, min(count, _MOST_GUESSES) if step.relaxed else count)]
        )
