"""The convex relaxation behind the warm start, and the steps that ADMM takes on it.

    minimize −tr(AP) + ζ‖P‖₁   subject to   tr(RPR) ≤ 1,  P ⪰ 0,   R = B^(1/2).

For a semidefinite matrix the trace is the nuclear norm and bounds the spectral norm, so this is the
paper's problem with one direction. CVXPY takes a second to import, so it loads on first use.
"""

import signal
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mio_sdr.core.matrices import Floats

#: From the last P, the target H − Γ and the seconds left, the next P; None if there is none.
PStep = Callable[[Floats, Floats, float], Floats | None]

_SCS_INTERRUPTED = -5


@dataclass(frozen=True, eq=False)
class Relaxation:
    A: Floats
    B: Floats
    zeta: float

    @cached_property
    def R(self) -> Floats:
        values, vectors = self._B_spectrum
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    @cached_property
    def _B_spectrum(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self.B)

    def objective(self, P: Floats) -> float:
        return float(self.zeta * np.abs(P).sum() - np.vdot(self.A, P))

    def in_one_piece(self) -> Any:
        import cvxpy as cp

        P = cp.Variable(self.A.shape, PSD=True, name="P")
        return cp.Problem(cp.Minimize(self._cost(P)), [cp.sum(cp.multiply(self.B, P)) <= 1])

    def exact_step(self, nu: float, accuracy: float) -> PStep:
        """The P step as a lasso in CVXPY, compiled once and solved for each new target."""
        import cvxpy as cp

        shape = self.A.shape
        # Z = RP is a variable of its own, so that the Kronecker product of R never forms.
        P, Z, C = cp.Variable(shape), cp.Variable(shape), cp.Parameter(shape)
        misfit = nu / 2 * cp.sum_squares(Z @ self.R - C)
        lasso = cp.Problem(cp.Minimize(misfit + self._cost(P)), [self.R @ P == Z])

        def step(_: Floats, target: Floats, seconds: float) -> Floats | None:
            C.value = target
            _solve(lasso, accuracy, seconds)
            return None if P.value is None else (P.value + P.value.T) / 2

        return step

    def linearized_step(self, nu: float) -> PStep:
        """The P step as one soft-thresholded gradient step of length 1 / (ν λmax(B)²)."""
        R, length = self.R, 1 / (nu * max(self._B_spectrum[0][-1], 1) ** 2)

        def step(P: Floats, target: Floats, _: float) -> Floats:
            moved = P - length * (nu * R @ (R @ P @ R - target) @ R - self.A)
            return np.sign(moved) * np.maximum(np.abs(moved) - length * self.zeta, 0)

        return step

    def stationarity(self, P: Floats, multiplier: Floats) -> float:
        """How far P is from minimizing the Lagrangian: the size of a proximal gradient step."""
        moved = P + self.A - self.R @ multiplier @ self.R
        return float(np.linalg.norm(P - moved + np.clip(moved, -self.zeta, self.zeta)))

    def _cost(self, P: Any) -> Any:
        import cvxpy as cp

        return self.zeta * cp.sum(cp.abs(P)) - cp.sum(cp.multiply(self.A, P))


def project(matrix: Floats) -> Floats:
    """The H step: the nearest semidefinite matrix of trace at most 1."""
    values, vectors = np.linalg.eigh(matrix)
    # γ is the largest of the shifts that bring the j largest values to a sum of 1, or else 0.
    shifts = (np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)
    return vectors * np.clip(values - max(shifts.max(), 0), 0, 1) @ vectors.T


def _solve(problem: Any, accuracy: float, seconds: float) -> None:
    """Run SCS. It takes Ctrl-C for itself, and only its raw answer says so."""
    limit = {"time_limit_secs": max(seconds, 1e-3)} if seconds < np.inf else {}
    options = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": 5000} | limit
    data, chain, inverse = problem.get_problem_data("SCS", solver_opts=options)
    answer = chain.solve_via_data(problem, data, warm_start=True, solver_opts=options)
    if answer["info"]["status_val"] == _SCS_INTERRUPTED:
        signal.raise_signal(signal.SIGINT)
    elif answer["info"]["status_val"] > 0:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.unpack_results(answer, chain, inverse)
