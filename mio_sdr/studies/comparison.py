"""Backends, formulations and callback sets side by side, under equal limits."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mio_sdr.backends.callbacks import Callbacks
from mio_sdr.backends.options import Options
from mio_sdr.backends.solve import BACKENDS, solve, solve_without_loading
from mio_sdr.core.validation import unknown
from mio_sdr.errors import InputError, SolverUnavailableError
from mio_sdr.problem import SGEP, prepared
from mio_sdr.result import Result, StoppedBy

_FIGURES = ("objective", "bound", "gap", "nodes", "seconds", "seconds_to_best")
_COLUMNS = (
    *("problem", "backend", "formulation", "callbacks", "status", *_FIGURES),
    *("build_seconds", "compile_seconds", "stopped_by", "support", "contradiction", "note"),
)
_TRACE_LENGTH = 300


@dataclass
class _Run:
    """One row of the table."""

    problem: str
    backend: str
    formulation: str | None
    callbacks: str | None
    status: str = "refused"
    result: Result | None = None
    build_seconds: float = 0.0
    compile_seconds: float = 0.0
    contradiction: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return " ".join(filter(None, (self.backend, self.formulation, self.callbacks)))


def compare(
    problems: Any,
    backends: Iterable[str] = ("native", "callbacks", "scip-callbacks", "highs", "scip"),
    *,
    formulations: Iterable[str] | None = None,
    callbacks: Mapping[str, Callbacks] | None = None,
    time_limit: float | None = 10,
    node_limit: int | None = None,
    rel_gap: float = 1e-6,
    abs_gap: float | None = None,
    threads: int | None = 1,
    progress: Callable[[str], object] | None = None,
) -> pd.DataFrame:
    """Solve each problem in each way, one run at a time, and check the results against each other.

    Parameters
    ----------
    problems : SGEP or model, a list of them, or a mapping from labels to them
        Models are left as they are.
    backends : list of str
    formulations : list of str, optional
        One row for each, on the backends that take a formulation.
    callbacks : mapping from labels to Callbacks, optional
        One row for each, on the backends that take callbacks.
    time_limit, node_limit, rel_gap, abs_gap, threads
        As for `solve`, and the same for every run. ``threads`` also limits BLAS.
    progress : function, optional
        Receives a description of each run before it starts.

    Returns
    -------
    DataFrame
        One row a run. ``seconds`` leaves out ``build_seconds`` (the Pyomo model) and
        ``compile_seconds`` (imports and compilation). ``status`` is a solve's own, or "unavailable"
        or "refused" with the reason in ``note``. ``contradiction`` marks rows of which one has an
        answer beyond the other's bound. Ctrl-C returns the rows so far.
    """
    options = Options(time_limit, node_limit, rel_gap, abs_gap, threads)
    labelled, sets = _label_problems(problems), _label_callbacks(callbacks)
    ways = list(_ways(_listed(backends), _listed(formulations), list(sets)))
    runs: list[_Run] = []
    warm: set[tuple[str, bool]] = set()
    with suppress(KeyboardInterrupt):
        for name, problem in labelled.items():
            for way in ways:
                run = _Run(name, *way)
                if progress:
                    progress(f"{name}: {run.label}")
                _execute(run, problem, replace(options, callbacks=sets.get(way[2] or "")), warm)
                runs.append(run)
                if run.result and run.result.stopped_by is StoppedBy.INTERRUPT:
                    raise KeyboardInterrupt
    for name, problem in labelled.items():
        _flag_contradictions([run for run in runs if run.problem == name], problem)
    table = pd.DataFrame(map(_row, runs), columns=_COLUMNS)
    table.attrs["traces"] = [_trace(run.result) for run in runs]
    return table


def _listed(names: Iterable[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def _label_problems(problems: Any) -> dict[str, Any]:
    def is_problem(one: Any) -> bool:
        return isinstance(one, SGEP) or hasattr(one, "block_data_objects")

    if is_problem(problems) or not isinstance(problems, Iterable):
        problems = [problems]
    if not isinstance(problems, Mapping):
        problems = {f"problem {i}": one for i, one in enumerate(problems, start=1)}
    if not problems or not all(map(is_problem, problems.values())):
        raise InputError("compare takes an SGEP or a model, or a list or mapping of them.")
    return {str(label): one for label, one in problems.items()}


def _label_callbacks(callbacks: Any) -> dict[str, Callbacks]:
    sets = {"custom": callbacks} if isinstance(callbacks, Callbacks) else callbacks or {}
    if not isinstance(sets, Mapping) or not all(isinstance(c, Callbacks) for c in sets.values()):
        raise InputError("callbacks must map labels to mio_sdr.Callbacks objects.")
    return {str(label) or "custom": one for label, one in sets.items()}


def _ways(
    backends: list[str], formulations: list[str], sets: list[str]
) -> Iterator[tuple[str, str | None, str | None]]:
    """Each backend with each formulation and callback set that it takes."""
    if not backends:
        raise InputError(f"backends is empty. Choose from: {', '.join(BACKENDS)}.")
    for backend in set(backends).difference(BACKENDS):
        raise unknown("backend", backend, BACKENDS)
    if formulations:
        from mio_sdr.modeling.formulations import FORMULATIONS

        for formulation in set(formulations).difference(FORMULATIONS):
            raise unknown("formulation", formulation, FORMULATIONS)
    for feature, given in ("formulation", formulations), ("callbacks", sets):
        able = [name for name, one in BACKENDS.items() if feature in one.honours]
        if given and not set(able) & set(backends):
            raise InputError(f"No chosen backend takes {feature}. Add {' or '.join(able)}.")
    for backend in backends:
        honours = BACKENDS[backend].honours
        for form in formulations if "formulation" in honours and formulations else [None]:
            for label in sets if "callbacks" in honours and sets else [None]:
                yield backend, form, label


def _execute(run: _Run, problem: Any, options: Options, warm: set[tuple[str, bool]]) -> None:
    try:
        started = time.perf_counter()
        blocks = isinstance(problem, SGEP) and (bool(problem.groups) or problem.d > 1)
        if (run.backend, blocks) not in warm:
            _warm_up(run.backend, blocks)
            warm.add((run.backend, blocks))
            run.compile_seconds = time.perf_counter() - started
        # Only now, because the limit reaches just the libraries that are loaded.
        with threadpool_limits(options.threads):
            if "formulation" in BACKENDS[run.backend].honours and isinstance(problem, SGEP):
                from mio_sdr.modeling import build_model
                from mio_sdr.modeling.blueprint import blueprint_of

                started = time.perf_counter()
                problem = build_model(problem, run.formulation)
                run.build_seconds = time.perf_counter() - started
                run.formulation = blueprint_of(problem).formulation
            else:
                options = replace(options, formulation=run.formulation)
            run.result = solve_without_loading(problem, run.backend, options)[0]
    except InputError as error:
        run.status = "unavailable" if isinstance(error, SolverUnavailableError) else "refused"
        run.notes.append(str(error))
    else:
        run.status = str(run.result.status)
        run.notes += filter(None, [run.result.statistics.get("note")])


def _warm_up(backend: str, blocks: bool) -> None:
    """Pay for imports and compilation on a toy problem."""
    if backend == "native":
        from mio_sdr.backends.native import compile_kernels

        compile_kernels(blocks=blocks)
    toy = SGEP(np.ones((4, 4)) + np.diag([1, 2, 3, 4]), None, 2)
    if solve(toy, backend, node_limit=1, threads=1).stopped_by is StoppedBy.INTERRUPT:
        raise KeyboardInterrupt


def _flag_contradictions(runs: list[_Run], problem: Any) -> None:
    solved = [(run, run.result) for run in runs if run.result]
    sense = 1
    if solved and not isinstance(problem, SGEP):
        from mio_sdr.modeling.reader import read_model

        reading = read_model(problem)
        problem, sense = reading.problem, reading.sense
    for (finder, found), (prover, proved) in permutations(solved, 2):
        slack = 1e-8 * abs(found.objective) + 1e-13 * prepared(problem).scale
        if math.isfinite(found.objective) and sense * (found.objective - proved.bound) > slack:
            finder.contradiction = prover.contradiction = True
            finder.notes.append(f"Its answer contradicts the bound of {prover.label}.")
            prover.notes.append(f"Its bound contradicts the answer of {finder.label}.")


def _row(run: _Run) -> dict[str, Any]:
    result = run.result
    return vars(run) | {
        **{name: getattr(result, name, math.nan) for name in _FIGURES},
        "formulation": run.formulation or "",
        "callbacks": run.callbacks or "",
        "stopped_by": str(result.stopped_by or "") if result else "",
        "support": ", ".join(result.selected) if result else "",
        "note": " ".join(run.notes),
    }


def _trace(result: Result | None) -> list[tuple[float, float, float]]:
    """Seconds, objective and bound, thinned: pandas copies them with every operation."""
    steps = [(at.seconds, at.objective, at.bound) for at in result.trace] if result else []
    if len(steps) <= _TRACE_LENGTH:
        return steps
    kept = np.unique(np.geomspace(1, len(steps), _TRACE_LENGTH).round().astype(int)) - 1
    return [steps[i] for i in kept]
