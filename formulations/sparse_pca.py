"""Sparse PCA is the SGEP with B = I. Keeping the largest loadings of plain PCA does worse."""

import numpy as np
from sklearn.datasets import load_wine

import mio_sdr as ms

X = load_wine(as_frame=True).data
leading = np.linalg.eigh(X.corr())[1][:, -1]

print("k  proved  thresholded")
for k in range(2, 8):
    problem = ms.problems.pca(X, k, standardize=True)
    result = ms.solve(problem)
    thresholded = problem.value(np.argsort(-np.abs(leading))[:k])
    print(f"{k}  {result.objective:.4f}  {thresholded:.4f}       {', '.join(result.selected)}")
    assert thresholded <= result.bound
