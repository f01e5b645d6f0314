"""What each upper bound does to the paper's tree: ``python -m benchmarks.callback_bounds``."""

import time
from collections.abc import Callable

import mio_sdr as ms
from benchmarks.running import show
from mio_sdr import bounds

_PROBLEMS = (3, 200, 80, 3), (3, 200, 80, 8), (2, 150, 50, 10), (4, 400, 100, 8)
_SETS = {
    "ub1": [bounds.ub1],
    "ub2, ub3": [bounds.ub2, bounds.ub3],
    "ub1, ub2, ub3": [bounds.ub1, bounds.ub2, bounds.ub3],
    "pencil": [bounds.pencil],
    "perspective": [bounds.perspective],
    "pencil, perspective": [bounds.pencil, bounds.perspective],
}
_NODE_LIMIT = 1000


def _cell(problem: ms.SGEP, upper: list[Callable[[ms.Node], float]]) -> str:
    callbacks, start = ms.Callbacks(upper=upper), time.process_time()
    result = ms.solve(problem, "callbacks", callbacks=callbacks, node_limit=_NODE_LIMIT)
    if result.status != "optimal":
        return f"gap {result.gap:.1%}"
    return f"{result.nodes} ({time.process_time() - start:.1f} s)"


def main() -> None:
    problems = {
        f"model {model}, {n} × {p}, k = {k}": ms.SGEP.from_data(
            *ms.datasets.simulate(model, n, p)[:2], k
        )
        for model, n, p, k in _PROBLEMS
    }
    ms.solve(next(iter(problems.values())), "callbacks", node_limit=1)  # imports CVXPY
    rows = [
        {"upper": name} | {label: _cell(problem, upper) for label, problem in problems.items()}
        for name, upper in _SETS.items()
    ]
    show(f"Nodes and processor time to the proof, or the gap at {_NODE_LIMIT:,} nodes", rows)


if __name__ == "__main__":
    main()
