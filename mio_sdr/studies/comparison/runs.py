"""One run of a comparison, and the runs that a file keeps."""

import dataclasses
import hashlib
import inspect
import io
import math
import re
from dataclasses import dataclass, field
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

from mio_sdr.backends.options import Options
from mio_sdr.core.fingerprint import fingerprint
from mio_sdr.core.storage import FilePath
from mio_sdr.problem import SGEP, prepared
from mio_sdr.result import Result
from mio_sdr.studies.comparison.ways import Way, solver_label
from mio_sdr.studies.journal import Journal

_TRACE_LENGTH = 300


@dataclass
class Run:
    """One row of the table, and its trace of seconds, objective and bound."""

    problem: str
    backend: str
    formulation: str
    callbacks: str
    status: str = "refused"
    objective: float = math.nan
    bound: float = math.nan
    gap: float = math.nan
    nodes: float = math.nan
    seconds: float = math.nan
    seconds_to_best: float = math.nan
    build_seconds: float = 0.0
    compile_seconds: float = 0.0
    stopped_by: str = ""
    support: str = ""
    contradiction: bool = False
    note: str = ""
    root_bound: float = math.nan
    trace: list[tuple[float, float, float]] = field(default_factory=list)

    @property
    def label(self) -> str:
        return solver_label(self.backend, self.formulation, self.callbacks)

    def remark(self, sentence: str) -> None:
        self.note = f"{self.note} {sentence}".strip()

    def record(self, result: Result) -> None:
        for name in "objective", "bound", "gap", "nodes", "seconds", "seconds_to_best":
            setattr(self, name, getattr(result, name))
        self.status, self.stopped_by = str(result.status), str(result.stopped_by or "")
        self.support = ", ".join(result.selected)
        self.contradiction = "wrong_formulation" in result.statistics
        self.remark(result.statistics.get("note", ""))
        # Thinned, because pandas copies a table's traces with every operation.
        count = len(result.trace)
        kept = np.geomspace(1, count, _TRACE_LENGTH).round().astype(int) - 1
        steps = (result.trace[i] for i in (np.unique(kept) if count > len(kept) else range(count)))
        self.trace = [(at.seconds, at.objective, at.bound) for at in steps]


COLUMNS = [one.name for one in dataclasses.fields(Run) if one.name != "trace"]


class Store:
    """Finished runs, by a key that changes with the problem, the way to solve it and the limits."""

    def __init__(self, path: FilePath | None) -> None:
        self._journal = Journal(path, "runs", "a comparison's runs")
        self._in_use = path is not None
        self._finished = dict(filter(None, map(_read, self._journal.records())))

    def key(self, problem: Any, way: Way, options: Options) -> str:
        if not self._in_use:
            return ""
        if isinstance(problem, SGEP):
            stated = f"{fingerprint(prepared(problem))} {problem.names}"
        else:
            problem.pprint(text := io.StringIO())
            stated = text.getvalue()
        return hashlib.sha256(f"{stated} {_described(way)} {options}".encode()).hexdigest()

    def get(self, key: str, problem: str) -> Run | None:
        run = self._finished.get(key)
        return run and dataclasses.replace(run, problem=problem)

    def add(self, key: str, run: Run) -> None:
        # Infinities and NaN go as text, which keeps the file strict JSON.
        row = {name: _plain(getattr(run, name)) for name in COLUMNS}
        self._journal.add({"key": key, "row": row, "trace": [[*map(_plain, x)] for x in run.trace]})


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _read(record: Any) -> tuple[str, Run] | None:
    """None for a damaged record."""
    try:
        kinds: dict[str, Any] = {one.name: one.type for one in dataclasses.fields(Run)}
        run = Run(**{name: kinds[name](record["row"][name]) for name in COLUMNS})
        run.nodes = run.nodes if math.isnan(run.nodes) else int(run.nodes)
        run.trace = [(float(a), float(b), float(c)) for a, b, c in record["trace"]]
        return str(record["key"]), run
    except (ValueError, KeyError, TypeError, OverflowError):
        return None


def _described(thing: Any) -> str:
    """Text that is the same in every process, and changes when a function's own code does."""
    parts: Any
    if inspect.isfunction(thing) and str(thing.__module__).startswith("mio_sdr."):
        return thing.__qualname__
    if inspect.isfunction(thing):
        # The functions that it closes over are left out, since they may lead back to it.
        values = inspect.getclosurevars(thing)
        used = {**values.globals, **values.nonlocals}.items()
        settings = sorted(pair for pair in used if isinstance(pair[1], int | float | str))
        parts = thing.__code__, thing.__defaults__, thing.__kwdefaults__, settings
    elif isinstance(thing, CodeType):
        parts = thing.co_code, thing.co_consts, thing.co_names
    elif isinstance(thing, partial):
        parts = thing.func, thing.args, sorted(thing.keywords.items())
    elif dataclasses.is_dataclass(thing):
        parts = vars(thing).values()
    elif isinstance(thing, list | tuple):
        parts = thing
    else:
        return re.sub(r" at 0x\w+", "", repr(thing))
    return f"({', '.join(map(_described, parts))})"
