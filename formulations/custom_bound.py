"""A bound of one's own, in the paper's tree and inside SCIP's."""

import numpy as np
from sklearn.datasets import load_breast_cancer

import mio_sdr as ms


def frobenius(node: ms.Node) -> float:
    """With B = I, a support's value is at most the Frobenius norm of its block of A."""
    k, A = node.problem.k, node.problem.A
    rows = np.sort(A[np.ix_(node.allowed, node.allowed)] ** 2, axis=1)[:, -k:].sum(axis=1)
    forced = node.l[node.allowed]
    return float(np.sqrt(rows[forced].sum() + np.sort(rows[~forced])[::-1][: node.slots].sum()))


problem = ms.problems.pca(load_breast_cancer().data[:, :15], k=3, standardize=True)

table = ms.compare(
    problem,
    backends=["callbacks", "scip-callbacks"],
    callbacks={
        "ub1": ms.Callbacks(upper=[ms.bounds.ub1]),
        "ub1 + frobenius": ms.Callbacks(upper=[ms.bounds.ub1, frobenius]),
    },
)
print(table[["backend", "callbacks", "status", "objective", "nodes"]])

assert not table["contradiction"].any()
assert table["nodes"][1] < table["nodes"][0]
