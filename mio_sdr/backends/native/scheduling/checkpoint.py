"""Saving the state of a search, and resuming it."""

import json
import logging
import os

import numpy as np

from mio_sdr.backends.native.messages import Task
from mio_sdr.backends.native.scheduling.passes import Pass
from mio_sdr.backends.tracker import Tracker
from mio_sdr.core.fingerprint import fingerprint
from mio_sdr.core.storage import FilePath, StoredFormat, check_writable
from mio_sdr.errors import InputError

_FILE = StoredFormat("checkpoint", version=1, most_bytes=2**30, remedy="Delete it to start anew.")
_SECONDS_BETWEEN_SAVES = 5.0

_log = logging.getLogger(__name__)


class Checkpoint:
    def __init__(self, path: FilePath, tracker: Tracker) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}.")
        check_writable(path)
        self._path, self._tracker = path, tracker
        self._identity = {
            "fingerprint": fingerprint(tracker.problem),
            "n_best": tracker.options.n_best,
        }
        self._saved_at, self.earlier_nodes = -np.inf, 0
        self._fault: str | None = None  # why the last save that failed did so
        self._is_current = False

    @property
    def is_due(self) -> bool:
        return self._tracker.seconds >= self._saved_at + _SECONDS_BETWEEN_SAVES

    def save(self, tasks: list[Task], threshold: float, bound: float) -> None:
        """Outside ``tasks`` nothing exceeds ``threshold``, and nothing at all exceeds ``bound``.

        If the file cannot be written the search goes on, and the next save tries again.
        """
        tracker = self._tracker
        state = {
            "best": [one.support for one in tracker.best],
            "threshold": repr(float(threshold)),
            "bound": repr(float(bound)),
            "nodes": self.earlier_nodes + tracker.nodes,
            "open": [[task.fixed, _runs(task.free)] for task in tasks],
        }
        try:
            _FILE.write(self._path, self._identity, json.dumps(state).encode())
        except InputError as error:
            if self._fault is None:
                _log.warning("The checkpoint was not saved, but the search goes on. %s", error)
            self._fault, self._is_current = str(error), False
        else:
            self._is_current = True
        self._saved_at = tracker.seconds

    def report(self) -> None:
        """Say in the result whether the file holds the end of the search."""
        self._tracker.extras["statistics"]["checkpoint_saved"] = self._is_current
        if not self._is_current:
            self._tracker.note(f"The last checkpoint was not saved. {self._fault}")
        elif self._fault:
            self._tracker.note("A save of the checkpoint failed, but the last one succeeded.")

    def resume(self) -> tuple[Pass, float] | None:
        """The saved pass and bound, if there is a file. Its supports go to the tracker."""
        if not os.path.exists(self._path):
            return None
        header, body = _FILE.read(self._path)
        if any(header.get(name) != value for name, value in self._identity.items()):
            raise InputError(
                f"{self._path} is the checkpoint of another problem: the matrices, k, a rule or "
                "n_best differ. Choose another file, or delete it to start anew."
            )
        with _FILE.parsing(self._path):
            state = json.loads(body)
            for support in state["best"]:
                self._tracker.offer(support)
            self.earlier_nodes = int(state["nodes"])
            tasks = [self._task(fixed, runs) for fixed, runs in state["open"]]
            return Pass(tasks, float(state["threshold"])), float(state["bound"])

    def _task(self, fixed: list[int], runs: list[list[int]]) -> Task:
        rules = self._tracker.problem.rules
        every = np.arange(rules.n_units)
        free = np.concatenate([every[:0], *(every[start:end] for start, end in runs)])
        units = np.r_[fixed, free]
        if len(fixed) > rules.k or len(np.intersect1d(units, rules.allowed)) < len(units):
            raise ValueError("it holds a node that the problem does not have")
        return Task(tuple(map(int, fixed)), np.sort(free))


def _runs(units: np.ndarray) -> list[list[int]]:
    """Sorted numbers as [start, end) pairs: a large node lacks only a few candidates."""
    runs = np.split(units, np.flatnonzero(np.diff(units) > 1) + 1)
    return [[int(run[0]), int(run[-1]) + 1] for run in runs if len(run)]
