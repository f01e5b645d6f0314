"""How well the recipe predicts rows that neither its fit nor its tuning has seen."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.sdr.prediction.links import outcomes, targets, weights_of
from mio_sdr.sdr.prediction.plan import Plan
from mio_sdr.sdr.prediction.trials import squared_errors
from mio_sdr.sdr.prediction.tuning import Tuner

# A gain over the constant is a signal from this many standard errors on, or from this share of the
# constant's error: with heavy tails a few rows make the standard error as large as any gain.
_STANDARD_ERRORS = 1.28
_PLAIN_GAIN = 0.25
_ROUNDING = 1e-9


@dataclass(frozen=True)
class HeldOut:
    """The outcome of nested cross-validation."""

    metric: str  #: "R²" or "accuracy"
    score: float
    standard_error: float
    constant: float  #: the score of the training rows' mean, or of their commonest class
    folds: int
    has_signal: bool  #: whether the recipe beats the constant by more than chance would
    beats_constant: bool  #: whether it does so by any amount


def predict_held_out(tuner: Tuner) -> tuple[Floats, Floats] | None:
    """For the held-out rows of each split in turn: the recipe's outputs, and the constant's.

    Each split tunes afresh on its own training rows. None if time or rows do not suffice.
    """
    plan, outputs, constants = tuner.plan, [], []
    for split in plan.splits:
        (train, test), inner = split, plan.inner(split)
        if tuner.clock.spent() or not inner:
            return None
        setting, curve = tuner.choose(train, inner)
        if curve.folds < len(inner):
            return None
        outputs.append(tuner.trial(train).predict(setting, test))
        seen = outcomes(plan.sample, train)
        constants.append(np.tile(np.average(targets(seen), 0, seen.weights), (len(test), 1)))
    return np.vstack(outputs), np.vstack(constants)


def held_out_rows(plan: Plan) -> Indices:
    return np.concatenate([test for _, test in plan.splits])


def judge(plan: Plan, outputs: Floats, constants: Floats) -> HeldOut:
    rows = held_out_rows(plan)
    held_out = outcomes(plan.sample, rows)
    share = weights_of(held_out) / held_out.size
    clusters = plan.clusters[rows]

    def standard_error(values: Floats) -> float:
        return float(np.linalg.norm(np.bincount(clusters, share * (values - share @ values))))

    predictions = softmax(outputs, axis=1) if held_out.classes else outputs, constants
    #: Pairs of each row's loss under the recipe and under the constant. The last makes the score.
    losses = [[squared_errors(one, held_out, plan.sample) for one in predictions]]
    if held_out.classes:
        losses.append([1.0 * (one.argmax(axis=1) != held_out.y) for one in predictions])
    has_signal = beats_constant = False
    for ours, plain in losses:
        gain, chance = float(share @ (plain - ours)), standard_error(plain - ours)
        needed = min(_STANDARD_ERRORS * chance, _PLAIN_GAIN * float(share @ plain))
        has_signal |= gain > max(needed, _ROUNDING)
        beats_constant |= gain > _ROUNDING
    return HeldOut(
        metric="accuracy" if held_out.classes else "R²",
        score=float(1 - share @ ours),
        standard_error=standard_error(ours),
        constant=float(1 - share @ plain),
        folds=len(plan.splits),
        has_signal=has_signal,
        beats_constant=beats_constant,
    )
