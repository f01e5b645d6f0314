"""Constraints on v: ``python -m benchmarks.loadings scip``, and ``reach``. On one thread."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

import mio_sdr as ms
from benchmarks.running import Row, show

_SECONDS_FOR_SCIP, _SECONDS_FOR_REACH = 60, 5
_SIZES = (3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 40)


def _with_rule(rule: Callable[[ms.SGEP], ms.Constraint], problem: ms.SGEP) -> Any:
    return ms.build_model(problem.replace(constraints=[rule(problem)]), "low-rank")


def _capped(share: float, problem: ms.SGEP) -> Any:
    cap, model = share * np.abs(_free_vector(problem)).max(), ms.build_model(problem, "low-rank")
    model.cap = pyo.Constraint(range(problem.p), rule=lambda m, i: (-cap, m.v[i], cap))
    return model


def _free_vector(problem: ms.SGEP) -> np.ndarray:
    return ms.solve(problem, time_limit=_SECONDS_FOR_REACH).vector


_ALTERNATING = ms.constraints.signs([1, -1] * 40)
_BESIDE_SCIP = {
    "Σv = 0": partial(_with_rule, lambda _: ms.constraints.zero_sum(range(80))),
    "alternating signs": partial(_with_rule, lambda _: _ALTERNATING),
    "cap at 95%": partial(_capped, 0.95),
}
_FURTHER = {
    "v ≥ 0": partial(_with_rule, lambda _: ms.constraints.signs(np.ones(80))),
    "uncorrelated with the free optimum": partial(
        _with_rule, lambda problem: ms.constraints.equality(problem.B @ _free_vector(problem))
    ),
    "cap at 90%": partial(_capped, 0.9),
    "cap at 80%": partial(_capped, 0.8),
}


def _outcome(result: ms.Result) -> str:
    if result.status in ("optimal", "infeasible"):
        return f"{result.seconds:.2g} s"
    return f"gap {result.gap:.0%}" if result.support else "no answer"


def beside_scip(problem: ms.SGEP) -> None:
    rows = []
    for name, make in _BESIDE_SCIP.items():
        native, scip = (
            ms.solve(make(problem), backend, time_limit=_SECONDS_FOR_SCIP, threads=1)
            for backend in ("native", "scip")
        )
        assert scip.objective <= native.bound
        assert native.objective <= scip.bound
        found = {"optimum": f"{native.objective:.6f}", "SCIP's best": f"{scip.objective:.6f}"}
        rows.append(
            {"constraint": name, "native": _outcome(native), "scip": _outcome(scip)} | found
        )
    show(f"Seconds to the proof, or the gap after {_SECONDS_FOR_SCIP} s", rows)


def reach(problem: ms.SGEP) -> None:
    rows = []
    for name, make in (_BESIDE_SCIP | _FURTHER).items():
        row: Row = {"constraint": name, "largest k proved": "", "in": ""}
        for k in _SIZES:
            result = ms.solve(make(problem.replace(k=k)), time_limit=_SECONDS_FOR_REACH, threads=1)
            if result.stopped_by:
                row |= {"first k not proved": k, "outcome": _outcome(result)}
                break
            row |= {"largest k proved": k, "in": _outcome(result)}
        rows.append(row)
    show(f"The sizes that are proved in {_SECONDS_FOR_REACH} s", rows)


def main() -> None:
    X, y, _ = ms.datasets.simulate(3, 200, 80)
    problem = ms.SGEP.from_data(X, y, k=3)
    ms.solve(_capped(0.95, ms.SGEP.from_data(X[:, :4], y, k=3)))  # imports and compilation
    for name in sys.argv[1:] or ["scip", "reach"]:
        {"scip": beside_scip, "reach": reach}[name](problem)


if __name__ == "__main__":
    main()
