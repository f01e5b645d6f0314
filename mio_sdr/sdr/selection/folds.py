"""Which rows are held out together."""

from numbers import Integral
from typing import Any

import numpy as np

from mio_sdr.core.matrices import Indices
from mio_sdr.core.validation import whole_number
from mio_sdr.errors import InputError
from mio_sdr.sdr.sample import Sample

Split = tuple[Indices, Indices]  #: the training rows, and the held-out ones

DEFAULT_FOLDS = 5  # what None means throughout scikit-learn


def split_rows(sample: Sample, cv: Any) -> list[Split]:
    """The splits of a number of folds, a scikit-learn splitter, or a list of them."""
    cv = DEFAULT_FOLDS if cv is None else cv
    if isinstance(cv, Integral):
        count = whole_number(cv, "cv", 2)
        fold = deal(sample, count)
        return [(np.flatnonzero(fold != i), np.flatnonzero(fold == i)) for i in range(count)]
    try:
        rows, given = np.arange(len(sample)), cv
        if hasattr(cv, "get_n_splits"):
            groups = {} if sample.groups is None else {"groups": sample.groups}
            given = cv.split(sample.X, sample.y, **groups)
        if splits := [(rows[train], rows[test]) for train, test in given]:
            return splits
        raise ValueError("it holds no split")
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"cv must be a number of folds, a splitter or a list of (train, test) rows: {error}"
        ) from error


def deal(sample: Sample, count: int) -> Indices:
    """Each row's fold. Dealing in the order of y gives every fold its share of every slice.

    Groups are dealt whole, in the order of their mean y.
    """
    y = sample.responses[0].y
    if sample.groups is None:
        is_absent = np.zeros(len(y)) if sample.weights is None else sample.weights == 0
        return np.argsort(np.lexsort((y, is_absent))) % count
    groups = np.unique(sample.groups, return_inverse=True)[1]
    means = np.bincount(groups, y) / np.bincount(groups)
    if len(means) < count:
        raise InputError(
            f"The rows fall into {len(means)} group(s), too few for {count} folds. Lower cv."
        )
    return (np.argsort(np.argsort(means, kind="stable")) % count)[groups]
