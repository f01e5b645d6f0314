"""Sparse CCA: A holds the covariances across two tables, and B those within each."""

import math

import numpy as np
import pyomo.environ as pyo
from sklearn.datasets import load_breast_cancer

import mio_sdr as ms

table = load_breast_cancer(as_frame=True).data.iloc[:, :20]  # ten means, then ten errors
left, right = range(10), range(10, 20)
is_left = np.arange(20) < 10
same_side = is_left[:, None] == is_left

model = ms.build_model(ms.SGEP(table.cov() * ~same_side, table.cov() * same_side, k=4))
model.each_side = pyo.ConstraintList()
for side in left, right:
    model.each_side.add(sum(model.w[i] for i in side) <= 2)
result = ms.solve(model)
print(result)

scores = [table.iloc[:, side] @ result.vector[side] for side in (left, right)]
print(f"correlation of the two scores: {scores[0].corr(scores[1]):.8f}")

assert math.isclose(scores[0].corr(scores[1]), result.objective)
