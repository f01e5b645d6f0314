"""How the work is cut up. Effort is counted in entries touched, so it is the same in every run."""

from typing import TYPE_CHECKING

from mio_sdr.backends.native.messages import Order, Outcome, Task
from mio_sdr.core.matrices import Gram

if TYPE_CHECKING:
    from mio_sdr.backends.native.nodes.forms import Form
    from mio_sdr.backends.native.nodes.pencil import Pencil

#: About a millisecond of work.
MILLISECOND = 4e6

_WORK_OF_AN_ENTRY = 40  # in forming a dense node
_WORK_OF_A_COLUMN = 300  # in forming a node that stays a factor
_ROWS_READ = 50  # from such a factor, before most of those that are needed are held
_WORK_OF_A_FACTORIZATION = 0.25  # times the cube of its size

_SETUPS_PER_SLICE = 60
_SETUPS_PER_CHILD = 2  # a child with less work than this is not worth a task
_MOST_GUESSES = 16  # children that a bound might have made needless
_MOST_REFINEMENTS = 6
_SHARE_FOR_REFINEMENTS = 1 / 20  # of the solve so far, on one task
_MOST_DENSE = 1.0  # columns for each row of a wide table; beyond it no D improves on the ridge


def dense_setup(m: int, refinements: int) -> float:
    """Forming a node of m columns with a D for the perspective bound."""
    factorization = MILLISECOND / 2 + _WORK_OF_A_FACTORIZATION * m**3
    return MILLISECOND / 2 + _WORK_OF_AN_ENTRY * m**2 + (2 + refinements) * factorization


def setup_work(pencil: "Pencil", form: "Form", order: Order) -> float:
    m = len(pencil.free)
    if form.source.is_factor:
        return MILLISECOND + m * (_WORK_OF_A_COLUMN + _ROWS_READ * form.source.matrix.shape[1])
    if form.frame.relaxed:
        return dense_setup(m, refinements(pencil, order))
    return MILLISECOND / 2 + _WORK_OF_AN_ENTRY * m**2


def refinements(pencil: "Pencil", order: Order) -> int:
    """How many steps towards a better D the solve has run long enough to repay."""
    m = len(pencil.free)
    each = dense_setup(m, 1) - dense_setup(m, 0)
    return min(int(_SHARE_FOR_REFINEMENTS * order.spent / each), _MOST_REFINEMENTS)


def prefers_factor(pencil: "Pencil", order: Order) -> bool:
    """Whether a wide node is too large for its own D, or the solve too short to repay one."""
    B, m = pencil.problem.B, len(pencil.free)
    assert isinstance(B, Gram)
    return m > _MOST_DENSE * B.factor.shape[1] or refinements(pencil, order) == 0


def slice_of_work(setup: float, order: Order) -> float:
    """The work on one task before its open nodes are handed back.

    A fresh start on fewer candidates strengthens the perspective bound and lets other workers
    join in, but costs a setup for each open node.
    """
    share = max(order.spent / 16, 60 * MILLISECOND, 10 * setup)
    return min(share, _SETUPS_PER_SLICE * setup)


def spread(step: Outcome, task: Task, count: int) -> None:
    """Make tasks of a node's next children, or one worker would take them one after another."""
    done = len(task.free) - len(step.open[-1].free) if not step.relaxed else 1
    if step.work >= _SETUPS_PER_CHILD * step.setup * done:
        step.peel(
            step.next_units[: max(4 * done, min(count, _MOST_GUESSES) if step.relaxed else count)]
        )
