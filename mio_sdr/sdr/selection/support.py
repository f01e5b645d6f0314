"""One support: its size, given or chosen, and what was proved about both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mio_sdr.backends.options import Options
from mio_sdr.backends.solve import refuse_unhonoured
from mio_sdr.errors import InputError
from mio_sdr.result import Result
from mio_sdr.sdr.kernels.problems import InfeasibleError
from mio_sdr.sdr.selection.criteria import has_signal, make_criterion
from mio_sdr.sdr.selection.penalized import Penalized
from mio_sdr.sdr.selection.resampling import Fold, cross_validate
from mio_sdr.sdr.selection.size_path import PATIENCE, Path, PathPoint
from mio_sdr.sdr.settings import Settings


@dataclass(frozen=True, eq=False)
class Choice:
    k: int
    result: Result
    path: tuple[PathPoint, ...]
    proved_up_to: float | None  #: under a criterion, no size up to this scores higher
    caveats: tuple[str, ...]  #: what is not proved, apart from the result's own gap
    has_signal: bool | None  #: only the extended BIC judges this


@dataclass(eq=False)
class _Size:
    k: int
    criterion: Callable[[int], float]
    proved_up_to: float | None = None
    caveat: str = ""


def choose(path: Path, k: int | str, n: float, folds: Sequence[Fold], settings: Settings) -> Choice:
    """Settle k, then spend the time that is left on the extras that were asked for."""
    solver, extras = path.solver, settings.final_options
    refuse_unhonoured(path.problem, Options(**extras), solver.backend)  # now, not after the search
    sizes = candidates(path, settings.max_k if isinstance(k, str) else k)
    with solver.share(0.6 if extras or settings.full_path else 1):
        if isinstance(k, int):
            size = _given(path, sizes[-1], n)
        else:
            size = _validated(path, sizes, folds) if folds else _penalized(path, sizes, k, n)
    caveats = [size.caveat] if size.caveat else []

    if extras or size.k not in path.results:
        with solver.share(0.5 if settings.full_path or folds else 1):
            path.solve(size.k, **extras)
    if not path.results[size.k].support:
        raise _infeasible(size.k)
    if settings.full_path or folds:
        last = size.k if isinstance(k, int) else min(size.k + PATIENCE, sizes[-1])
        shown = path.sizes(settings.max_k if settings.full_path and settings.max_k else last)
        with solver.interruptible():
            path.complete(shown)
        if settings.full_path and (left := [j for j in shown if not path.is_proved(j)]):
            caveats.append(f"the path is not proved at {len(left)} size(s), from k = {left[0]}")
    points = path.points(size.criterion)
    found = [(point.support, point.objective) for point in points]
    signal = has_signal(path.problem, n, found) if k == "ebic" else None
    return Choice(size.k, path.results[size.k], points, size.proved_up_to, tuple(caveats), signal)


def candidates(path: Path, most: int | None) -> range:
    sizes, problem = path.sizes(most), path.problem
    if not len(problem.rules.allowed):
        raise InputError("Every variable is excluded. Leave at least one to choose from.")
    if not sizes:
        what = f"{problem.d} joint directions need"
        if len(problem.rules.forced) == sizes.start:
            what = "include forces in"
        raise InputError(
            f"{what} {sizes.start} variables or groups, but k may be at most {most}. Raise it."
        )
    if problem.constraints and problem.replace(k=sizes[-1]).rules.complete([], [[]]) is None:
        raise _infeasible(sizes[-1])
    return sizes


def _infeasible(k: int) -> InfeasibleError:
    return InfeasibleError(
        f"No choice of at most {k} variables that are not all constant meets the constraints, "
        "includes and excludes. Relax them, or raise k."
    )


def _given(path: Path, k: int, n: float) -> _Size:
    """No criterion is needed, but the path shows BIC's opinion of each size."""
    return _Size(k, Penalized(path, make_criterion("bic", path.problem, n), path.sizes()).score)


def _penalized(path: Path, sizes: range, name: str, n: float) -> _Size:
    search, reach = Penalized(path, make_criterion(name, path.problem, n), sizes), 0.0
    with path.solver.interruptible():
        search.survey()
        reach = search.prove()
    caveat = ""
    if reach < sizes[-1]:
        caveat = f"the choice of k by {name.upper()} " + (
            f"is proved only against k ≤ {reach}" if reach else "is not proved against any other k"
        )
    return _Size(search.leader or sizes[0], search.score, reach, caveat)


def _validated(path: Path, sizes: range, folds: Sequence[Fold]) -> _Size:
    scores: dict[int, float] = {}
    proved = False
    with path.solver.interruptible(), path.solver.share(0.75):
        proved = cross_validate(folds, sizes, scores)
    k = max(scores, key=scores.__getitem__, default=sizes[0])
    caveat = (
        f"cross-validation reached k = {max(scores, default=0)} and is not proved in every fold"
    )
    return _Size(k, lambda size: scores.get(size, math.nan), caveat="" if proved else caveat)
