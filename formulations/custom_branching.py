"""A branching rule of one's own, against two of the paper's."""

import mio_sdr as ms


def greedy_gain(node: ms.Node) -> int:
    """Branch on the variable that would add the most to those already included."""
    return max(node.free, key=lambda i: node.problem.value([*node.included, i]))


X, y, _ = ms.datasets.simulate(model=3, n=200, p=30)
rules = [ms.branching.root_eigenvector, ms.branching.diagonal_ratio, greedy_gain]

table = ms.compare(
    ms.SGEP.from_data(X, y, k=4),
    backends=["callbacks"],
    callbacks={rule.__name__: ms.Callbacks(branch=rule) for rule in rules},
)
print(table[["callbacks", "status", "objective", "nodes", "seconds"]])

assert not table["contradiction"].any()
