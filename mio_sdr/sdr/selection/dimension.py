"""The number of directions, by published BIC-type rules applied to the sparse eigenvalues.

Dense eigenvalues carry noise of order p / n and mean nothing when p > n. The objectives of sparse
directions, found one after another, carry only the noise of the few variables selected.
"""

import math

from mio_sdr.core.problem import Problem
from mio_sdr.sdr.kernels.methods import Method
from mio_sdr.sdr.kernels.problems import deflate, kernel_factor
from mio_sdr.sdr.selection.criteria import make_criterion
from mio_sdr.sdr.selection.penalized import Penalized
from mio_sdr.sdr.selection.shared_clock import Solver
from mio_sdr.sdr.selection.size_path import Path


def most_directions(problem: Problem) -> int:
    """The rank that the kernel can have on the allowed variables."""
    allowed = problem.allowed
    return max(min(kernel_factor(problem).shape[1], len(allowed)), 1)


def choose_dimension(
    problem: Problem, method: Method, n: float, most: int, solver: Solver
) -> tuple[int, bool]:
    """Add directions while each pays its penalty. Returns d, and whether time sufficed."""
    values: list[float] = []
    with solver.interruptible():
        while len(values) < most:
            if values and solver.spent():
                break
            path = Path(problem, solver, f"choosing d, direction {len(values) + 1}, ")
            search = Penalized(path, make_criterion("bic", problem, n), path.sizes())
            with solver.share(0.5):
                search.survey()
            if search.leader is None:
                return 1, True
            result = path.results[search.leader]
            if values and not _pays(result.objective, values[0], n, method):
                return len(values), True
            values.append(result.objective)
            problem = deflate(problem, result.vector, "exact")
    return max(len(values), 1), len(values) == most


def _pays(value: float, first: float, n: float, method: Method) -> bool:
    if method.first_moment:
        # Zhu, Miao and Peng (2006): the gain in log-likelihood, against ½ log n a direction.
        return n * (value - math.log1p(value)) > math.log(n)
    # Second-moment eigenvalues have no fixed scale, so Li, Artemiou and Li (2011) use the first.
    return value > first * math.log(n) / math.sqrt(n)
