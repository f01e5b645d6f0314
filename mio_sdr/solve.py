"""One `solve` for every backend. Nothing else knows them all."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from importlib import import_module
from os import PathLike
from typing import Any

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.options import Options
from mio_sdr.problem import SGEP
from mio_sdr.result import Progress, Result
from mio_sdr.tracker import Tracker
from mio_sdr.validation import positions, unknown


@dataclass(frozen=True)
class Backend:
    """Where a backend's ``run(tracker)`` lives, and what it honours beyond the common options."""

    module: str
    honours: tuple[str, ...] = ()


BACKENDS = {
    "native": Backend("native", ("n_best", "certify", "checkpoint", "client", "groups", "d")),
    "callbacks": Backend("callbacks.tree", ("callbacks", "record_tree")),
    "rifle": Backend("callbacks.heuristic", ("callbacks",)),
}
_OPTIONAL = {feature for backend in BACKENDS.values() for feature in backend.honours}


def solve(
    problem: Any,
    backend: str = "native",
    *,
    time_limit: float | None = None,
    node_limit: int | None = None,
    rel_gap: float = 1e-6,
    abs_gap: float | None = None,
    threads: int | None = None,
    cutoff: float | None = None,
    warm_start: Any = None,
    progress: Callable[[Progress], object] | None = None,
    n_best: int = 1,
    certify: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    client: Any = None,
    callbacks: Any = None,
    record_tree: bool = False,
    formulation: str | None = None,
    tee: bool = False,
) -> Result:
    """Solve an `SGEP`, or a Pyomo model from `build_model`.

    A limit or Ctrl-C ends the solve with the best answer so far and a proved bound. An option that
    the backend cannot honour is refused, never ignored.

    Parameters
    ----------
    problem : SGEP or Pyomo model
    backend : {"native", "callbacks", "scip-callbacks", "scip", "highs", "gurobi", "rifle"}
    time_limit : float, optional
        In seconds.
    node_limit : int, optional
    rel_gap, abs_gap : float
        The answer is optimal once the bound is within either of it. ``abs_gap`` is in the
        objective's units; by default it is 1e-9 of the problem's scale and applies only at 0.
    threads : int, optional
        By default, every core that the process may use.
    cutoff : float, optional
        Look only for values above this. If there are none, the bound is at most the cutoff.
    warm_start : "admm", a support or a vector, optional
        A first incumbent. A vector has p floats; its k largest entries are the support.
    progress : function, optional
        Receives seconds, nodes, objective, bound and gap as one record, ten times a second at most.
    n_best : int
        Prove this many best supports; see ``Result.best``.
    certify : bool
        Attach a certificate that `verify` can check.
    checkpoint : path, optional
        Save the search here as it runs, and resume from the file if it exists.
    client : dask.distributed.Client, optional
        Search on this cluster.
    callbacks : Callbacks, optional
        The bounds and rules of the callback backends.
    record_tree : bool
        Keep every node in ``Result.tree``.
    formulation : str, optional
        The model that a generic solver gets for an SGEP; see `build_model`.
    tee : bool
        Show a generic solver's own log.
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if not isinstance(problem, SGEP):
        raise InputError(f"solve takes an SGEP or a model from build_model, not {type(problem)}.")
    _refuse_unhonoured(problem, options, backend)
    run = import_module(f"mio_sdr.backends.{BACKENDS[backend].module}").run
    tracker = Tracker(problem, options)
    with tracker.catching_interrupts():
        if warm_start is not None:
            _seed(tracker, warm_start)
        run(tracker)
    return tracker.result(backend)


def _refuse_unhonoured(problem: SGEP, options: Options, backend: str) -> None:
    asked = {f.name for f in fields(options) if getattr(options, f.name) != f.default}
    asked |= {name for name, used in (("groups", problem.groups), ("d", problem.d > 1)) if used}
    for feature in sorted(asked & _OPTIONAL - set(BACKENDS[backend].honours)):
        able = " or ".join(repr(name) for name, one in BACKENDS.items() if feature in one.honours)
        what = "joint directions (d > 1)" if feature == "d" else feature
        raise InputError(f"The {backend} backend cannot honour {what}. Use backend={able}.")


def _seed(tracker: Tracker, start: Any) -> None:
    """Offer a warm start, made feasible: its variables are taken in order for as long as they fit."""
    problem, rules = tracker.problem, tracker.problem._rules
    if isinstance(start, str):
        if start != "admm":
            raise InputError(f'warm_start must be "admm", a support or a vector, not {start!r}.')
        start = import_module("mio_sdr.backends.callbacks.admm").seed(tracker)
    chosen: list[int] = []
    for unit in rules.unit_of[_preferred_variables(problem, start)]:
        if len(chosen) == problem.k:
            break
        if unit not in chosen and rules.complete([*chosen, unit]) is not None:
            chosen.append(unit)
    if (units := rules.complete(chosen)) is not None:
        tracker.offer(rules.variables(units))


def _preferred_variables(problem: SGEP, start: Any) -> list[int]:
    vector = np.asarray(start)
    is_vector = (
        vector.shape == (problem.p,) and vector.dtype.kind in "iu" and len(set(vector)) < problem.p
    )
    if not (is_vector or (vector.size and vector.dtype.kind in "fb")):
        support = positions(start, problem.p, problem.names, "warm_start")
        if len(problem._rules.units(support)) > problem.k:
            raise InputError(f"warm_start has more than k = {problem.k} variables. Pass fewer.")
        return support
    if vector.shape != (problem.p,) or not np.isfinite(vector).all():
        raise InputError(f"A warm_start vector must have {problem.p} finite entries.")
    size = np.abs(vector * np.sqrt(problem._B.diagonal))
    return np.argsort(-size, kind="stable")[: np.count_nonzero(size)].tolist()
