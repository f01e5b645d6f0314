"""A formulation of one's own, its strength at the root, and a mistake in it that is caught."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

import mio_sdr as ms


def direct(problem: ms.SGEP, shrink: float = 1.0) -> pyo.ConcreteModel:
    """Both quadratic forms written out in v, with no change of basis."""
    P, M = range(problem.p), shrink * np.sqrt(np.linalg.inv(problem.B).diagonal())
    model = pyo.ConcreteModel()
    model.v = v = pyo.Var(P, bounds=lambda _, i: (-M[i], M[i]))
    model.w = w = pyo.Var(P, domain=pyo.Binary)

    def form(matrix):
        return sum(matrix[i, j] * v[i] * v[j] for i in P for j in P)

    model.objective = pyo.Objective(expr=form(problem.A), sense=pyo.maximize)
    model.ellipsoid = pyo.Constraint(expr=form(problem.B) == 1)
    model.link = pyo.Constraint(P, [-1, 1], rule=lambda _, i, sign: sign * v[i] <= M[i] * w[i])
    return model


X, y, _ = ms.datasets.simulate(model=3, n=200, p=4)
table = ms.compare(
    ms.SGEP.from_data(X, y, k=2),
    backends=["scip"],
    formulations=["low-rank", direct, partial(direct, shrink=0.45)],
)
print(table[["formulation", "status", "objective", "root_bound", "nodes", "contradiction"]])
print(table["note"][2])

assert table["contradiction"].tolist() == [False, False, True]
