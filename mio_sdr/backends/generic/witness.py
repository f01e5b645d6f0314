"""A check on a user's own formulation, which nothing guarantees to be the problem.

The native search solves the problem itself, off the clock. Its answer is kept from the outside
solver, and only comes out to refute it.
"""

from dataclasses import dataclass

from mio_sdr.backends import native
from mio_sdr.backends.options import Options
from mio_sdr.backends.tracker import Tracker
from mio_sdr.result import Result

# Any problem that an outside solver can close takes the native search a tiny share of this.
_SECONDS = 2.0
# An outside solver meets its constraints to 1e-7, which on v_i² ≤ w_i lets |v_i| reach 3e-4.
_LEEWAY = 1e-3


@dataclass(frozen=True)
class Witness:
    result: Result
    scale: float

    @classmethod
    def of(cls, tracker: Tracker) -> "Witness":
        own = Tracker(tracker.stated, Options(time_limit=_SECONDS, threads=1))
        with tracker.off_the_clock():
            native.run(own)
        return cls(own.result("native"), tracker.problem.scale)

    def against_bound(self, bound: float) -> str:
        """What shows a bound to be false, if anything does."""
        if bound >= self.result.objective:
            return ""
        limit = "no solution" if bound == -float("inf") else f"no value above {bound:.7g}"
        selected = ", ".join(self.result.selected)
        return f"it has {limit}, but the problem reaches {self.result.objective:.7g} on {selected}"

    def against_value(self, value: float) -> str:
        """What shows that no point of the problem has this value, if anything does."""
        bound = self.result.bound
        if value <= bound + _LEEWAY * (min(abs(value), abs(bound)) + 1e-3 * self.scale):
            return ""
        return f"it reaches {value:.7g}, but the problem has no value above {bound:.7g}"
