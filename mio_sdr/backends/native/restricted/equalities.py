"""How the tree prunes with equalities Cv = 0: it searches (A, B + μC'C).

A vector that meets them keeps its value under that pair, so every bound on the pair is a true one.
Any other vector is made so long that its value is next to nothing, so the bounds are also tight.
"""

import numpy as np

from mio_sdr.backends.native.nodes.space import is_wide
from mio_sdr.core.matrices import Dense, Gram, Matrix, inverse_root
from mio_sdr.core.problem import Problem
from mio_sdr.core.tolerances import EPS

# μ, at diag(B) = 1 and rows whose largest entry is 1. Values are then too high by about 1 / μ, and
# B loses as many digits as μ has.
_WEIGHT = 1e4
_MOST_FORMED = 1500  # variables up to which a diagonal B is given its penalty as a dense matrix


def with_penalty(problem: Problem) -> Matrix | None:
    """B + μC'C, less a diagonal that exceeds its rounding so that no feasible vector is longer."""
    if problem.loadings is None or not len(C := problem.loadings.equalities):
        return None
    B = problem.B
    factor = np.sqrt(_WEIGHT) * C.T / np.abs(C * inverse_root(B.diagonal)).max(axis=1)
    margin = problem.rules.most_variables * EPS * (B.diagonal + (factor**2).sum(axis=1))
    if isinstance(B, Gram) and (is_wide(problem) or problem.p > _MOST_FORMED):
        factor = np.hstack([B.factor, factor])
        return Gram(factor, (0 if B.ridge is None else B.ridge) - (factor.shape[1] + 2) * margin)
    return Dense(B.full + factor @ factor.T - np.diag((len(C) + 2) * margin))
