"""Variables that enter together, stated on the problem and then by hand in Pyomo."""

import math

import pyomo.environ as pyo
from sklearn.datasets import load_breast_cancer

import mio_sdr as ms

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
# Ten traits of a cell nucleus, each as a mean, a standard error and a worst value.
traits = [[i, i + 10, i + 20] for i in range(10)]

grouped = ms.solve(ms.SGEP.from_data(X, y, k=2, groups=traits))
print(grouped)

model = ms.build_model(ms.SGEP.from_data(X, y, k=6))
model.together = pyo.ConstraintList()
for first, *others in traits:
    for i in others:
        model.together.add(model.w[i] == model.w[first])
by_hand = ms.solve(model, backend="highs")
print(by_hand)

assert math.isclose(by_hand.objective, grouped.objective, rel_tol=1e-6)
