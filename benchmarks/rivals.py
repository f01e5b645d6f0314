"""This version beside an earlier one and beside El0ps, case by case in one run, on one thread."""

import importlib.util
import json
import subprocess
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np

from benchmarks.running import Row, cell_of, isolated, show
from benchmarks.workloads import Workload, workloads

_SECONDS = 60  # for this version, and for a rival that is expected to finish
_SERVE = (
    "import sys; sys.path.insert(0, sys.argv[1]); import mio_sdr; del sys.path[0];"
    "from benchmarks.workloads import serve; serve()"
)

Rival = Callable[[Workload], Row]


def release(group: str, arguments: Namespace) -> None:
    limit = arguments.time_limit if group in ("wide", "factors") else _SECONDS
    with _earlier_version(group, arguments, limit) as rival:
        _compare(group, arguments, "release", rival)


def el0ps(arguments: Namespace) -> None:
    rival = None
    if importlib.util.find_spec("el0ps"):
        _el0ps(np.random.default_rng(0).standard_normal((20, 30)), np.arange(20) % 2)

        def rival(workload: Workload) -> Row:
            return isolated(partial(_el0ps, *workload.load()), 2 * _SECONDS)

    _compare("aic", arguments, "El0ps", rival)


def _compare(group: str, arguments: Namespace, name: str, rival: Rival | None) -> None:
    rows, ratios = [], []
    for workload in workloads(group, arguments.genes):
        own = workload.measure(_SECONDS)
        row = {"problem": workload.name} | {key: own[key] for key in ("k", "nodes") if key in own}
        row |= {"value": f"{own['objective']:.6f}", "seconds": cell_of(own)}
        if rival:
            row[name] = cell_of(other := rival(workload))
            if own["status"] == other["status"] == "optimal":
                if other["objective"] > own["objective"] + 2e-6 * abs(own["objective"]):
                    sys.exit(f"{name} does better on {workload.name}: {other} against {own}")
                row["ratio"] = other["seconds"] / own["seconds"]
                ratios.append(row["ratio"])
        rows.append(row)
    show(f"Seconds to the proof: {group}", rows)
    if ratios:
        print(f"\nRatio: {geometric_mean(ratios):.2f} in geometric mean, least {min(ratios):.2f}")


@contextmanager
def _earlier_version(group: str, arguments: Namespace, limit: float) -> Iterator[Rival | None]:
    if not arguments.release:
        yield None
        return
    command = [sys.executable, "-c", _SERVE, str(arguments.release)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as one:

        def ask(*request: Any) -> Row:
            print(json.dumps(request, default=str), file=one.stdin, flush=True)
            return json.loads(one.stdout.readline())

        ask("pairs", None, next(workloads("pairs", None)).name, 1)  # Wait until it has compiled.
        yield lambda workload: ask(group, arguments.genes, workload.name, limit)


def _el0ps(X: np.ndarray, y: np.ndarray) -> Row:
    """For two classes, SIR is least squares on an indicator. Columns and response have length 1."""
    from el0ps.datafit import Leastsquares
    from el0ps.penalty import L2norm
    from el0ps.solver import BnbSolver, Status

    columns = np.c_[X[:, X.std(axis=0) > 0], y == y[0]]
    columns -= columns.mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    problem = Leastsquares(columns[:, -1].copy()), L2norm(0.5), np.asfortranarray(columns[:, :-1])
    result = BnbSolver(time_limit=_SECONDS, relative_gap=1e-6).solve(*problem, 1 / len(X))
    status = "optimal" if result.status == Status.OPTIMAL else "gave up"
    return {"status": status, "objective": 1 - 2 * result.objective_value}
