"""The native backend by itself: reach, cores, memory, and compilation."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import mio_sdr as ms
from benchmarks.cases import real, simulated, table
from benchmarks.running import Row, describe, isolated, show


def reach(arguments: Namespace) -> None:
    """The largest k up to which every size is proved within the limit, on all cores."""
    shapes = (300, 80), (1000, 250), (4000, 1000), (100, 200), (100, 1000)
    cases = [simulated("", 2, n, p, 0) for n, p in shapes]
    rows = []
    for case in [*cases, real("", "Caravan", 0), real("", "pd_speech", 0)]:
        problem, row = ms.SGEP(*case.pair(), 1), {"problem": case.name}
        k = 3
        while k <= problem.p:
            result = ms.solve(problem.replace(k=k), time_limit=arguments.time_limit)
            if result.status != "optimal":
                row |= {"first k not proved": k, "its gap": f"{result.gap:.1%}"}
                break
            row |= {"largest k proved": k, "seconds": result.seconds}
            k += 1 if k < 20 else 10
        rows.append(row)
    show(f"Reach within {arguments.time_limit:g} s", rows)


def parallel(_: Namespace) -> None:
    from distributed import Client, LocalCluster

    rows = []
    for case in simulated("", 3, 1000, 250, 12), simulated("", 3, 100, 260, 6):
        problem, seconds = ms.SGEP(*case.pair(), case.k), {}
        for count in 1, 2:
            seconds[f"threads: {count}"] = (result := ms.solve(problem, threads=count)).seconds
            options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
                client.run(_load_kernels)
                remote = ms.solve(problem, client=client)
            if remote.support != result.support:
                sys.exit(f"Threads and workers disagree on {case.name}.")
            seconds[f"workers: {count}"] = remote.seconds
        ratios = {
            f"{x}: ratio": seconds[f"{x}: 1"] / seconds[f"{x}: 2"] for x in ("threads", "workers")
        }
        rows.append({"problem": case.name, "k": case.k} | seconds | ratios | _projection(problem))
    show("Seconds on threads and on Dask workers", rows)


def _load_kernels() -> None:
    from mio_sdr.backends.native import compile_kernels

    compile_kernels()


def _projection(problem: ms.SGEP, workers: int = 64, latency: float = 0.005) -> Row:
    """Replay the coordinator against simulated workers, with each job's measured time.

    Every job costs the coordinator ``latency`` seconds, which no number of workers shares.
    """
    from mio_sdr.backends.native.nodes.exploration import explore
    from mio_sdr.backends.native.nodes.space import Space
    from mio_sdr.backends.native.scheduling.cluster import Cluster
    from mio_sdr.backends.native.scheduling.coordinator import Coordinator
    from mio_sdr.backends.options import Options
    from mio_sdr.backends.tracker import Tracker
    from mio_sdr.problem import prepared

    class Simulated:
        count, window, budgets = workers, Cluster.JOBS_A_THREAD * workers, Cluster.budgets
        spread = staticmethod(Cluster.spread)
        now, free_at, durations = 0.0, np.zeros(workers), []

        def submit(self, tasks, order):
            start = time.perf_counter()
            outcome = explore(space, tasks, order)
            self.durations.append(time.perf_counter() - start)
            self.now, worker = self.now + latency, self.free_at.argmin()
            self.free_at[worker] = max(self.free_at[worker], self.now) + self.durations[-1]
            return outcome, self.free_at[worker]

        def wait(self, job):
            self.now = max(self.now, job[1])
            return job[0]

        def cancel(self, jobs):
            """A recalled job keeps its worker busy, as on a real cluster."""

    space, cluster = Space.of(prepared(problem)), Simulated()
    Coordinator(Tracker(problem, Options()), cluster, None).run()
    longest = max(cluster.durations)
    return {"jobs": len(cluster.durations), "longest job": longest, "64 projected": cluster.now}


def large(_: Namespace) -> None:
    def solve(n: int, p: int, k: int, limit: float | None, ridge: float = 0) -> Row:
        X, y, _ = ms.datasets.simulate(3, n, p)
        start = time.perf_counter()
        result = ms.solve(ms.SGEP.from_data(X, y, k, ridge=ridge), time_limit=limit)
        return (
            describe(result)
            | {"table, MB": X.nbytes / 2**20}
            | {"seconds": time.perf_counter() - start}
        )

    def numpy_alone(n: int, p: int) -> Row:
        X = ms.datasets.simulate(3, n, p)[0]
        start = time.perf_counter()
        np.linalg.cholesky(X.T @ X / n)
        return {"status": "NumPy: B and its factor", "seconds": time.perf_counter() - start}

    rows = [
        {"n": n, "p": p, "k": k} | isolated(partial(solve, n, p, k, limit), 300, threads=None)
        for n, p, k, limit in [
            (4000, 1000, 3, None),
            (20_000, 5000, 3, None),
            (20_000, 5000, 5, None),
            (200, 20_000, 3, 60),
            (200, 20_000, 5, 5),
        ]
    ]
    for p in 50_000, 150_000, 500_000:
        row = isolated(partial(solve, 500, p, 3, None, ridge=1), 300, threads=1)
        rows.append({"n": 500, "p": p, "k": 3, "ridge": 1} | row)
    rows.append({"n": 20_000, "p": 5000} | isolated(partial(numpy_alone, 20_000, 5000), 300, None))
    show("From the table to the proof, on all cores; memory includes the table", rows)


def fits(arguments: Namespace) -> None:
    rows = []
    tables = {"model 4, 400 × 100": ms.datasets.simulate(4, 400, 100)[:2], "ames": table("ames")}
    for name, data in tables.items():
        for method in "sir", "pfc", "save", "phd", "phd-residual", "dr":
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore", category=ms.NotProvedWarning):
                fit = ms.SparseSDR(method, time_limit=arguments.time_limit).fit(*data)
            row = {"table": name, "method": method, "seconds": time.perf_counter() - start}
            reach = fit.k_proved_up_to_[0]
            rows.append(
                row | {"k": int(fit.k_[0]), "proved up to k": "all" if reach == np.inf else reach}
            )
    show("Fits with BIC, on all cores", rows)


def compilation(arguments: Namespace) -> None:
    """Processor seconds of a first solve of each kind in an empty cache, imports included."""
    program = (
        "import mio_sdr as ms; X, y, _ = ms.datasets.simulate(3, 100, 20)\n"
        "for d in 1, 2: ms.solve(ms.SGEP.from_data(X, y, 5, d=d))"
    )
    rows = []
    for name, checkout in {
        "this": Path(ms.__file__).parents[1],
        "release": arguments.release,
    }.items():
        if checkout:
            with tempfile.TemporaryDirectory() as folder:
                environment = os.environ | {"NUMBA_CACHE_DIR": folder}
                before = os.times().children_user
                command = [sys.executable, "-c", program]
                subprocess.run(command, env=environment, cwd=checkout, check=True)
                rows.append({"version": name, "seconds": os.times().children_user - before})
    show("First compilation", rows)
