"""Sparse CCA: A holds the covariances across two tables, and B those within each."""

import math

import numpy as np
from sklearn.datasets import load_breast_cancer

import mio_sdr as ms

table = load_breast_cancer(as_frame=True).data
means, errors = table.iloc[:, :10], table.iloc[:, 10:20]

result = ms.solve(ms.problems.cca(means, errors, kx=2, ky=2))
print(result)

left, right = np.split(result.vector, [10])
correlation = (means @ left).corr(errors @ right)
print(f"correlation of the two scores: {correlation:.8f}")

assert math.isclose(correlation, result.objective)
