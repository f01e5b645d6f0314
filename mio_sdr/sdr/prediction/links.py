"""From the reduced predictors to y: a line, and smooth bends that are flat beyond the data.

Numbers are fitted by penalized least squares, and classes by logistic regression on the same terms.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from mio_sdr.core.matrices import Floats, Indices
from mio_sdr.sdr.kernels.covariance import Centred
from mio_sdr.sdr.sample import Sample

# A saved link depends on these three, so a change to any needs a new version of the model file.
_DEGREE = 3
_PIECES = 4
_MOST_BENT = 4  # leading scores that get a spline

_REACH = 5  # standard deviations
_PENALTIES = np.logspace(4, -2, 13)
_PRICE_OF_FREEDOM = 2  # generalized cross-validation undersmooths at its usual price of 1
_LOOSENESS = 10  # logistic regression's C; its usual 1 blurs classes that nearly separate
_NEVER = -700.0  # the logit of a class that the rows do not hold
_SOFTEST = 0.1  # the least factor by which `softened` multiplies the logits


@dataclass(frozen=True, eq=False)
class Link:
    """A column of coefficients on `terms` for each response, or for each class's logit."""

    low: Floats  #: each score's least value in the training rows
    high: Floats
    coefficients: Floats

    @property
    def is_constant(self) -> bool:
        return not self.coefficients[1:].any()

    def __call__(self, scores: Floats) -> Floats:
        return terms(scores, self.low, self.high) @ self.coefficients


def fences(X: np.ndarray, weights: Floats | None) -> Floats:
    """The least and the greatest value of each variable that a prediction takes as it is.

    One wild cell, such as a zero for "not measured", would otherwise carry the line anywhere.
    """
    centred = Centred(X, weights)
    mean, reach = centred.mean, _REACH * centred.spread
    return np.array(
        [np.minimum(X.min(axis=0), mean - reach), np.maximum(X.max(axis=0), mean + reach)]
    )


def terms(scores: Floats, low: Floats, high: Floats) -> Floats:
    """A constant, the scores, cubic B-splines of the leading ones, and a surface over two."""
    place = (scores - low) / np.where(high > low, high - low, np.inf)
    inside = np.clip(place[:, :_MOST_BENT], 0, 1).T
    parts = [np.ones(len(place)), place, *(_b_splines(one, _PIECES) for one in inside)]
    if len(inside) > 1:
        first, second = (_b_splines(one, 1) for one in inside[:2])
        parts += [first * column[:, None] for column in second.T]
    return np.column_stack(parts)


def targets(sample: Sample) -> Floats:
    """What a link predicts: a column for each response, or each class's indicator."""
    if sample.classes is None:
        return sample.y.reshape(len(sample), -1)
    return np.equal.outer(sample.y, np.arange(len(sample.classes))).astype(np.float64)


def weights_of(sample: Sample) -> Floats:
    return np.ones(len(sample)) if sample.weights is None else sample.weights


def outcomes(sample: Sample, rows: Indices) -> Sample:
    """These rows without their X, which would be dear to copy."""
    return replace(sample, X=sample.X[:, :0]).rows(rows)


def trends(scores: Floats, sample: Sample) -> Floats:
    """For each score 1 if y rises with it, and −1 if it falls. Classes count by their order."""
    y, weights = sample.responses[0].y, weights_of(sample)
    return np.where((weights * (y - np.average(y, weights=weights))) @ scores < 0, -1.0, 1.0)


def fit_link(scores: Floats, sample: Sample) -> Link:
    constant, weights = constant_link(scores, sample), weights_of(sample)
    if not (constant.high > constant.low).any():
        return constant
    design, d = terms(scores, constant.low, constant.high)[:, 1:], scores.shape[1]
    centre = np.average(design, axis=0, weights=weights)
    design -= centre
    spread = np.sqrt(np.average(design[:, :d] ** 2, axis=0, weights=weights))
    scale = np.r_[np.where(spread > 0, spread, 1), np.ones(len(centre) - d)]
    design /= scale
    intercepts = constant.coefficients[0]
    if sample.classes is None:
        slopes = _smooth(design, d, targets(sample) - intercepts, weights)
    else:
        intercepts, slopes = _logistic(design, sample)
    slopes /= scale[:, None]
    return replace(constant, coefficients=np.vstack([intercepts - centre @ slopes, slopes]))


def constant_link(scores: Floats, sample: Sample) -> Link:
    """The link that ignores the scores: it gives the mean, or the shares of the classes."""
    low, high = scores.min(axis=0), scores.max(axis=0)
    mean = np.average(targets(sample), axis=0, weights=weights_of(sample))
    coefficients = np.zeros((terms(scores[:1], low, high).shape[1], len(mean)))
    coefficients[0] = mean if sample.classes is None else log_shares(mean)
    return Link(low, high, coefficients)


def log_shares(shares: Floats) -> Floats:
    return np.log(np.maximum(shares, np.exp(_NEVER)))


def softened(link: Link, logits: Floats, held_out: Sample) -> Link:
    """The link with its logits scaled down as far as held-out rows show it to be too sure.

    Selected variables separate the training rows better than any others. The predicted classes do
    not change.
    """
    truth = targets(held_out) * weights_of(held_out)[:, None] * (logits > _NEVER)

    def loss(factor: float) -> float:
        return -np.sum(truth * log_softmax(factor * logits, axis=1))

    factor = minimize_scalar(loss, bounds=(_SOFTEST, 1)).x
    return replace(link, coefficients=round(factor, 2) * link.coefficients)


def _b_splines(place: Floats, pieces: int) -> Floats:
    knots = np.arange(-_DEGREE, pieces + _DEGREE + 1) / pieces
    return BSpline(knots, np.eye(pieces + _DEGREE), _DEGREE)(place)


def _smooth(design: Floats, d: int, Y: Floats, weights: Floats) -> Floats:
    """Least squares with the first d terms free, and a ridge on the others that GCV chooses."""
    root, n = np.sqrt(weights)[:, None], weights.sum()
    line, bends, Y = design[:, :d] * root, design[:, d:] * root, Y * root
    on_line = np.linalg.pinv(line, rcond=1e-10)
    left, singular, right = np.linalg.svd(bends - line @ (on_line @ bends), full_matrices=False)
    residual = Y - line @ (on_line @ Y)
    along = left.T @ residual
    kept = singular**2 / (singular**2 + _PENALTIES[:, None])
    errors = np.sum(residual**2, axis=0) - (kept * (2 - kept)) @ along**2
    freedom = np.maximum(n - 1 - d - _PRICE_OF_FREEDOM * kept.sum(axis=1), 1e-9)
    penalty = _PENALTIES[np.argmin(errors / freedom[:, None] ** 2, axis=0)]
    bent = right.T @ (along * singular[:, None] / (singular[:, None] ** 2 + penalty))
    return np.vstack([on_line @ (Y - bends @ bent), bent])


def _logistic(design: Floats, sample: Sample) -> tuple[Floats, Floats]:
    assert sample.classes is not None
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = LogisticRegression(C=_LOOSENESS, max_iter=300)
        model.fit(design, sample.y.astype(int), sample.weights)
    fitted = np.vstack([model.intercept_, model.coef_.T])
    if len(model.classes_) == 2:
        fitted = np.hstack([-fitted, fitted]) / 2
    every = np.zeros((len(fitted), len(sample.classes)))
    every[0] = _NEVER
    every[:, model.classes_] = fitted
    return every[0], every[1:]
