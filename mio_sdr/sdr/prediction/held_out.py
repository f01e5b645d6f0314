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
_STANDARD_ERRORS = 1.645
_PLAIN_GAIN = 0.25
_MOST_FOLDS = 0.8  # one wild row can spoil a fold, and with it the total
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
    beats_constant: bool  #: whether it does so by any amount, in all or in most folds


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
    predictions = softmax(outputs, axis=1) if held_out.classes else outputs, constants
    #: Pairs of each row's loss under the recipe and under the constant. The last makes the score.
    losses = [[squared_errors(one, held_out, plan.sample) for one in predictions]]
    if held_out.classes:
        losses.append([1.0 * (one.argmax(axis=1) != held_out.y) for one in predictions])
    ends = np.cumsum([len(test) for _, test in plan.splits])
    has_signal = beats_constant = False
    for ours, plain in losses:
        gain, chance = plan.mean(plain - ours, rows)
        needed = min(_STANDARD_ERRORS * chance, _PLAIN_GAIN * plan.mean(plain, rows)[0])
        has_signal |= gain > max(needed, _ROUNDING)
        gains = np.split(weights_of(held_out) * (plain - ours), ends[:-1])
        won = np.mean([fold.sum() > _ROUNDING for fold in gains])
        beats_constant |= gain > _ROUNDING or bool(won >= _MOST_FOLDS)
    error, standard_error = plan.mean(ours, rows)
    return HeldOut(
        metric="accuracy" if held_out.classes else "R²",
        score=1 - error,
        standard_error=standard_error,
        constant=1 - plan.mean(plain, rows)[0],
        folds=len(plan.splits),
        has_signal=has_signal,
        beats_constant=beats_constant,
    )
