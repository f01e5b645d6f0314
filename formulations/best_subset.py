"""Best-subset regression: with A = cov(x, y) cov(x, y)' / var(y), a support's value is its R²."""

import math

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression

import mio_sdr as ms

X, y = load_diabetes(return_X_y=True, as_frame=True)
covariance = X.apply(y.cov)
A = np.outer(covariance, covariance) / y.var()

for k in range(1, 7):
    result = ms.solve(ms.SGEP(A, X.cov(), k))
    print(f"k = {k}: R² = {result.objective:.4f} with {', '.join(result.selected)}")

    chosen = X[list(result.selected)]
    assert math.isclose(LinearRegression().fit(chosen, y).score(chosen, y), result.objective)
