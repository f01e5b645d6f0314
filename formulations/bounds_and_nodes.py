"""What each upper bound does to the node count: the paper's three, and the native search's two."""

import mio_sdr as ms
from mio_sdr import bounds

X, y, _ = ms.datasets.simulate(model=3, n=200, p=14)
sets = {
    "ub1": [bounds.ub1],
    "ub2": [bounds.ub2],
    "ub3": [bounds.ub3],
    "the paper's three": [bounds.ub1, bounds.ub2, bounds.ub3],
    "pencil": [bounds.pencil],
    "perspective": [bounds.perspective],
    "pencil, perspective": [bounds.pencil, bounds.perspective],
}

table = ms.compare(
    ms.SGEP.from_data(X, y, k=5),
    backends=["callbacks"],
    callbacks={name: ms.Callbacks(upper=upper) for name, upper in sets.items()},
    node_limit=500,
).set_index("callbacks")
print(table[["status", "objective", "root_bound", "gap", "nodes"]])

assert not table["contradiction"].any()
assert table["nodes"]["pencil, perspective"] < table["nodes"]["the paper's three"]
