"""The choice of the ridge, k and the number of directions, by cross-validation."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.core.problem import Problem
from mio_sdr.sdr.prediction.links import outcomes, weights_of
from mio_sdr.sdr.prediction.plan import Plan
from mio_sdr.sdr.prediction.trials import Grid, Setting, Trial, run_trial, squared_errors
from mio_sdr.sdr.selection.criteria import Likelihood
from mio_sdr.sdr.selection.folds import Split
from mio_sdr.sdr.selection.shared_clock import Solver
from mio_sdr.sdr.selection.size_path import PATIENCE

# Errors within these shares of the least count as level with it. docs/prediction.md has the rule.
_LEVEL = 0.01
_LEVEL_FOR_EBIC = 0.03
_LEVEL_FOR_DIRECTIONS = 0.05
#: Below these, errors tie: a Brier score keeps falling long after every row is classified.
_NEGLIGIBLE = {"classes": 1e-3, "numbers": 1e-12}
_SLIGHT = 0.005  # the error that the extended BIC may add besides, for a nearly exact fit
_GAMMA = 1.25  # of the extended BIC
_CLIFF = 3  # its last variable must add this many times as much likelihood as the next would


class Curve(NamedTuple):
    """The mean held-out error of each ridge and size. The choice among them flatters the least."""

    ridges: tuple[float, ...]
    sizes: Indices
    errors: Floats  #: shape (ridges, sizes)
    folds: int  #: how many there was time for


@dataclass(frozen=True, eq=False)
class Tuner:
    problem: Problem
    plan: Plan
    grid: Grid
    clock: Solver
    _trials: dict[bytes, Trial] = field(default_factory=dict, init=False)

    def trial(self, train: Indices) -> Trial:
        if (key := train.tobytes()) not in self._trials:
            self._trials[key] = run_trial(self.problem, self.plan.sample, train, self.grid)
        return self._trials[key]

    def choose(self, rows: Indices, splits: list[Split]) -> tuple[Setting, Curve]:
        """The setting for these rows, from splits of them: as many as time allows, at least one."""
        weights, total = weights_of(self.plan.sample), np.zeros(())
        done: list[Split] = []
        for train, test in splits:
            if done and self.clock.spent():
                break
            total = total + self.trial(train).errors(test)
            done.append((train, test))
        errors = total / sum(weights[test].sum() for _, test in done)
        setting = self._sparsest(errors, self.trial(rows))
        curve = Curve(self.grid.ridges, self.grid.sizes, errors, len(done))
        return self._with_further_directions(setting, done), curve

    def _sparsest(self, errors: Floats, whole: Trial) -> Setting:
        """The least k that is level with the best, unless the extended BIC's choice nearly is.

        Cross-validation alone lets a noise variable in about one time in ten, even where a few
        variables plainly hold all the signal. The extended BIC is right in just that case. Where
        the gains fall off gently, it would only leave out variables that help.
        """
        grid, by_size = self.grid, errors.min(axis=0)
        floor = _NEGLIGIBLE["classes" if whole.sample.classes else "numbers"]

        def is_level(error: Floats, least: float, share: float) -> np.ndarray:
            return error <= least * (1 + share) + floor

        def best_ridge(at: int) -> float:
            # Of ridges that tie up to rounding, the strongest is the easiest to prove.
            ties = errors[:, at] <= by_size[at] * (1 + 1e-9)
            return grid.ridges[np.flatnonzero(ties)[-1]]

        at = int(is_level(by_size, by_size.min(), _LEVEL).argmax())
        sizes, n = grid.sizes[: at + PATIENCE + 1], outcomes(whole.sample, whole.train).size
        objectives = whole.growths[best_ridge(at)].objectives(sizes, grid.d)
        price = grid.d * np.log(n) + 2 * _GAMMA * np.log(len(self.problem.rules.allowed))
        scores = np.array(list(map(Likelihood(price, n, grid.d).score, objectives, sizes)))
        rival, gains = int(scores.argmax()), np.diff(scores, prepend=0) + price
        is_plain = rival >= at or gains[rival] > _CLIFF * gains[rival + 1]
        if is_plain and is_level(by_size[rival] - _SLIGHT, by_size.min(), _LEVEL_FOR_EBIC):
            at = rival
        return Setting(best_ridge(at), int(grid.sizes[at]), grid.d)

    def _with_further_directions(self, setting: Setting, splits: list[Split]) -> Setting:
        if self.grid.most_directions == setting.directions:
            return setting
        richer = replace(setting, directions=self.grid.most_directions)
        rows = np.concatenate([test for _, test in splits])
        before, after = (self._row_errors(one, splits, rows) for one in (setting, richer))
        gain, chance = self.plan.mean(before - after, rows)
        needed = _LEVEL_FOR_DIRECTIONS * self.plan.mean(before, rows)[0]
        return richer if gain > max(needed, 2 * chance, _NEGLIGIBLE["numbers"]) else setting

    def _row_errors(self, setting: Setting, splits: list[Split], rows: Indices) -> Floats:
        predicted = np.vstack([self.trial(train).predict(setting, test) for train, test in splits])
        return squared_errors(predicted, outcomes(self.plan.sample, rows), self.plan.sample)
