"""Bounds before the proof ends: a pass at a higher threshold is far cheaper, and proves it."""

import math

from mio_sdr.backends.native.jobs import MILLISECOND
from mio_sdr.backends.native.passes import Pass, root
from mio_sdr.backends.native.pencil import rounding
from mio_sdr.backends.native.tasks import Piece
from mio_sdr.certificate.steps import SPAN
from mio_sdr.errors import InputError
from mio_sdr.tracker import Tracker

_STEP = 0.7  # each rung leaves this share of the gap
_MOST_VARIABLES_DECOMPOSED = 1200  # beyond it the dense eigenproblem would hold up a stop
_MOST_VARIABLES_IF_KNOWN = 400


class Ladder:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker, options = tracker, tracker.options
        limited = options.time_limit is not None or options.node_limit is not None
        # Without a limit the bound only serves the progress display and Ctrl-C.
        self._share = 0.25 if limited else 0.05
        self._head_start = (0 if options.node_limit is not None else 100) * MILLISECOND
        self._has_ceiling = False
        self.rung: Pass | None = None
        self.lowest = Pass([], math.inf)  #: the finished pass with the lowest threshold
        self.work = 0.0
        self.work_before_ceiling = 5 * MILLISECOND + 20 * min(tracker.problem.p, 1000) ** 3

    def finish(self, finished: Pass) -> None:
        if finished.threshold < self.lowest.threshold:
            self.lowest = finished
            self._tracker.prove(finished.threshold)
        if finished is self.rung:
            self.rung = None

    def turn(self, total_work: float) -> Pass | None:
        """The rung to work on, if the ladder is behind its share."""
        if self.work >= self._share * (total_work - self._head_start):
            return None
        if self.rung is None:
            floor, top = self._tracker.threshold, self.lowest.threshold
            step = _STEP * (top - floor) if top < math.inf else self._tracker.problem._scale
            self.rung = Pass.whole(
                self._tracker.problem._rules,
                floor + max(step, 0) + (abs(floor) if top == math.inf else 0),
            )
        return self.rung

    def add_ceiling(self) -> None:
        """Bound everything by the dense problem. It closes what no tree can: ties everywhere."""
        if self._has_ceiling:
            return
        self._has_ceiling = True
        problem, certify = self._tracker.problem, self._tracker.options.certify
        rules, known = problem._rules, problem.d * problem._known_ceiling
        variables, most = rules.variables(rules.allowed), _MOST_VARIABLES_DECOMPOSED
        if known < math.inf and not certify:
            self.finish(Pass([], known))
            most = _MOST_VARIABLES_IF_KNOWN
        if len(variables) > most and problem.k < len(rules.allowed):
            return
        try:
            spectrum = problem._decompose(variables)
        except InputError:  # Unbounded as a whole, though perhaps on no k variables.
            return
        ceiling = spectrum.ceiling(problem.d)
        if spectrum.null.size and math.isfinite(ceiling):
            # B is singular only up to the rounding of its entries, which a subset that is nearly
            # dependent magnifies. Allow for that, as far as the requested gap has room.
            padded, threshold = ceiling + 1e-6 * abs(ceiling), self._tracker.threshold
            ceiling = padded if ceiling > threshold else min(padded, threshold)
        if certify and math.isfinite(ceiling):
            ceiling = max(
                ceiling, spectrum.total(1) + rounding(spectrum, ceiling), self._tracker.threshold
            )
        self.finish(Pass([], ceiling, proof={root(rules).key: Piece.of([SPAN])}))
