"""Constraints on v: a contrast, non-negative loadings, a second direction, and a cap."""

import math

import numpy as np
import pyomo.environ as pyo

import mio_sdr as ms
from mio_sdr.constraints import equality, signs, zero_sum

X, y, _ = ms.datasets.simulate(model=3, n=200, p=80)
problem = ms.SGEP.from_data(X, y, k=5)
free = ms.solve(problem)

rules = {
    "contrast": zero_sum(range(80)),
    "non-negative": signs(np.ones(80)),
    "uncorrelated": equality(problem.B @ free.vector),
}
results = {name: ms.solve(problem.replace(constraints=[rule])) for name, rule in rules.items()}

# A cap has no closed form, so it goes on a model, and SCIP values the supports that survive.
cap = 0.95 * np.abs(free.vector).max()
model = ms.build_model(problem)
model.cap = pyo.Constraint(range(80), rule=lambda m, i: (-cap, m.v[i], cap))
results["capped"] = ms.solve(model)

for name, result in {"free": free, **results}.items():
    loadings = np.round(result.vector[list(result.support)], 2)
    print(f"{name:<13} {result.status} {result.objective:.4f}  {result.support}  {loadings}")
    assert result.objective <= free.bound

assert math.isclose(results["contrast"].vector.sum(), 0, abs_tol=1e-12)
assert results["non-negative"].vector.min() == 0
assert abs(np.corrcoef(X @ free.vector, X @ results["uncorrelated"].vector)[0, 1]) < 1e-10
assert np.abs(results["capped"].vector).max() <= cap * (1 + 1e-12)
