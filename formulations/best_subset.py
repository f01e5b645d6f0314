"""Best-subset regression: A has rank one, and a support's value is its R²."""

import math

from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression

import mio_sdr as ms

X, y = load_diabetes(return_X_y=True, as_frame=True)

for k in range(1, 7):
    result = ms.solve(ms.problems.regression(X, y, k))
    print(f"k = {k}: R² = {result.objective:.4f} with {', '.join(result.selected)}")

    chosen = X[list(result.selected)]
    assert math.isclose(LinearRegression().fit(chosen, y).score(chosen, y), result.objective)
