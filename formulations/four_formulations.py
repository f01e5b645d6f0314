"""The same problem in four formulations: one optimum, very different effort."""

import mio_sdr as ms

X, y, _ = ms.datasets.simulate(model=3, n=200, p=5)
problem = ms.SGEP.from_data(X, y, k=2)

table = ms.compare(
    problem,
    backends=["native", "scip"],
    formulations=["big-m", "low-rank", "sos1", "perspective"],
    time_limit=5,
)
print(table[["backend", "formulation", "status", "objective", "root_bound", "nodes", "seconds"]])

assert not table["contradiction"].any()
