"""Every solver on every case, on one thread, with their answers checked against each other."""

import importlib.util
import sys
from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mio_sdr as ms
from benchmarks.cases import Case, Pair, all_cases
from benchmarks.running import Row, cell_of, describe, isolated, show

#: The largest p on which each backend is tried. The generic ones prove nothing near theirs.
_BACKENDS = {"native": np.inf, "callbacks": 250, "highs": 100, "scip": 80, "gurobi": 80}


def run(arguments: Namespace) -> None:
    tiny = np.diag([3.0, 2, 1, 1, 1, 1]) + 0.1, np.eye(6)
    for backend in _BACKENDS:
        _backend(tiny, 4, backend, 10)
    cases = all_cases(arguments.matrices)
    runs = [_run_case(case, arguments.time_limit) for case in cases]
    show("Seconds to the proof, or the gap at the limit", list(map(_summary, cases, runs)))
    arguments.output.mkdir(parents=True, exist_ok=True)
    rows = [
        {"case": case.name, "k": case.k, "solver": name} | row
        for case, one in zip(cases, runs, strict=True)
        for name, row in one.items()
    ]
    pd.DataFrame(rows).to_csv(arguments.output / "solvers.csv", index=False)
    _plot(runs, arguments.time_limit).savefig(arguments.output / "proved.png", dpi=110)


def _run_case(case: Case, limit: float) -> dict[str, Row]:
    print(f"{case.name}, k = {case.k}", file=sys.stderr)
    pair = case.pair()
    runs = {
        backend: isolated(partial(_backend, pair, case.k, backend, limit), 3 * limit + 10)
        for backend, most in _BACKENDS.items()
        if len(pair[0]) <= most
    }
    if case.regression and importlib.util.find_spec("okridge"):
        runs["okridge"] = isolated(partial(_okridge, case, limit), 3 * limit + 10)
    answers = [row for row in runs.values() if "objective" in row]
    best, lowest = max(row["objective"] for row in answers), min(row["bound"] for row in answers)
    if best > lowest + 1e-6 * abs(lowest):
        sys.exit(f"The solvers contradict each other on {case.name}, k = {case.k}: {runs}")
    return runs


def _backend(pair: Pair, k: int, backend: str, limit: float) -> Row:
    """Checking A and B is part of the time. A generic solver gets its best form, of low rank."""
    extra = {"formulation": "low-rank"} if backend in ("scip", "gurobi") else {}
    try:
        return describe(ms.solve(ms.SGEP(*pair, k), backend, time_limit=limit, threads=1, **extra))
    except ms.SolverUnavailableError:
        return {"status": "unavailable"}
    except ms.InputError:
        return {"status": "refused"}


def _okridge(case: Case, limit: float) -> Row:
    """It minimizes ‖y − Xβ‖² − ‖y‖², which is −R² here, plus a ridge too small to matter."""
    from okridge.tree import BNBTree

    tree = BNBTree(*case.regression(), lambda2=1e-9, max_memory_GB=4)
    loss, _, gap, floor, _ = tree.solve(case.k, gap_tol=1e-6, time_limit=limit)
    status = "optimal" if gap <= 1e-6 else "feasible"
    return {"status": status, "objective": -loss, "bound": -floor, "gap": gap}


def _summary(case: Case, runs: dict[str, Row]) -> Row:
    native = runs["native"]
    head = {"group": case.group, "problem": case.name, "k": case.k}
    head |= {"nodes": native["nodes"], "MB": round(native["megabytes"])}
    return head | {name: cell_of(row) for name, row in runs.items()}


def _plot(runs: list[dict[str, Row]], limit: float) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for name in dict.fromkeys(name for one in runs for name in one if name != "okridge"):
        rows = [one[name] for one in runs if one.get(name, {}).get("status") == "optimal"]
        times = sorted(row["seconds"] for row in rows if row["seconds"] <= limit)
        counts = [*range(len(times) + 1), len(times)]
        ax.step([1e-3, *times, limit], counts, where="post", label=name)
    ax.set(xscale="log", xlim=(1e-3, limit), xlabel="seconds on one thread")
    ax.set(ylim=(-0.3, len(runs) + 0.5), ylabel=f"problems proved, of {len(runs)}")
    ax.legend(frameon=False, loc="upper left")
    return figure
