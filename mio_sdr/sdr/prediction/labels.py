"""The labels of classes, which a classifier gives back as it got them."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from mio_sdr.errors import InputError
from mio_sdr.sdr.sample import read_response


def read_labels(y: Any) -> tuple[pd.Series, np.ndarray]:
    """Each row's position among the sorted labels, NaN where it has none; and those labels."""
    if y is None:
        read_response(y)  # which says what is wrong
    name = getattr(y, "name", None) or next(iter(getattr(y, "columns", ())), None)
    column = y if isinstance(y, pd.Series) else pd.Series(_one_column(y)).infer_objects()
    if column.dtype.kind == "c":
        read_response(column)
    present = column.notna().to_numpy()
    labels = column[present].astype(object).infer_objects().to_numpy()
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    if labels.dtype.kind == "f" and not is_declared:
        if np.isinf(labels).any():
            read_response(labels)
        if (labels % 1).any():
            raise InputError(
                f"y is continuous, with values such as {labels[labels % 1 > 0][0]:g}. Use "
                "SparseSDRRegressor, or pass the classes as text."
            )
    try:
        classes, positions = np.unique(labels, return_inverse=True)
    except TypeError as error:
        raise InputError("y mixes numbers and text. Give every label as text.") from error
    codes = np.full(len(column), np.nan)
    codes[present] = positions
    return pd.Series(codes, name=name), classes


def _one_column(y: Any) -> np.ndarray:
    # Left to itself, NumPy would turn a NaN in a list of strings into the label "nan".
    given = np.array(y, dtype=object) if isinstance(y, list | tuple) else np.asarray(y)
    if np.ma.is_masked(y):
        given = np.where(np.ma.getmask(y), np.array(None), given)
    try:
        return column_or_1d(given, warn=True)
    except ValueError as error:
        raise InputError(f"A classifier takes one column of labels: {error}") from error
