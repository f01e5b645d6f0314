"""The user's columns after a fit: finding them in new rows, and reporting by them."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from mio_sdr.core.matrices import Floats
from mio_sdr.errors import InputError
from mio_sdr.sdr.intake import checked_array, default_names
from mio_sdr.sdr.sample import refuse_non_finite
from mio_sdr.tables.cells import is_number
from mio_sdr.tables.frames import as_frame, name_of, table_of
from mio_sdr.tables.input_file import Source
from mio_sdr.tables.names import match_names
from mio_sdr.tables.predictors import Data
from mio_sdr.tables.preparation import Preparation
from mio_sdr.tables.table import Table


def new_rows(estimator: Any, X: Any, preparation: Preparation) -> Floats:
    """The preparation's variables for each row of X. A DataFrame needs no other columns."""
    if isinstance(X, Data):
        return X.X[list(preparation.variables)].to_numpy()
    if isinstance(X, Table):
        return preparation.apply(X)
    columns, frame = fitted_columns(estimator), as_frame(X)
    labels = [] if frame is None else list(map(name_of, frame.columns))
    names = _names_in(estimator, frame, labels, preparation)
    if frame is None and getattr(X, "ndim", 0) == 2 and _has_text(preparation):
        frame = pd.DataFrame(X)
    given = checked_array(X, None) if frame is None else frame
    if names is None and given.shape[1] != len(columns):
        raise InputError(
            f"X has {given.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{len(columns)} features as input. Only a DataFrame with the names of the fit may "
            "hold just the selected ones."
        )
    if frame is None and preparation.incomplete == "refuse":
        refuse_non_finite(given, None)  # anywhere in an array, as scikit-learn's checks demand
    if not given.shape[0]:
        raise InputError("X has no rows. Pass at least one.")
    position = {name: j for j, name in enumerate(names or columns)}
    found = match_names(preparation.names, position, Source("X"))
    wanted = [position[name] for name in found]
    table = table_of(
        given[:, wanted] if frame is None else frame.iloc[:, wanted], preparation.names
    )
    variables = preparation.apply(table)
    if table.source.notes:
        warnings.warn(" ".join(table.source.notes), stacklevel=3)
    return variables


def fitted_columns(estimator: Any) -> list[str]:
    names = getattr(estimator, "feature_names_in_", None)
    return default_names(estimator.n_features_in_) if names is None else list(names)


def selected_variables(estimator: Any) -> list[int]:
    return sorted({i for result in estimator.results_ for i in result.support})


def selected_part(estimator: Any) -> Preparation:
    """The preparation of the selected columns, which is all that new rows need."""
    whole = estimator.preparation_
    return whole.only(whole.columns_of(selected_variables(estimator)))


def by_column(estimator: Any, values: np.ndarray) -> np.ndarray:
    """For each of the user's columns the largest of its variables' values; 0 if it is left out."""
    spans, columns = estimator.preparation_.spans, fitted_columns(estimator)
    largest = np.maximum.reduceat(values, [span.start for span in spans.values()])
    result = np.zeros(len(columns), largest.dtype)
    result[[name in spans for name in columns]] = largest
    return result


def _names_in(
    estimator: Any, frame: pd.DataFrame | None, labels: list[str], preparation: Preparation
) -> list[str] | None:
    """The fit's name for each column of new rows, or None if they go by position."""
    columns, is_named = fitted_columns(estimator), hasattr(estimator, "feature_names_in_")
    has_words = frame is not None and any(isinstance(label, str) for label in frame.columns)
    if is_named and (has_words or set(labels) >= set(preparation.names)):
        counts = Counter(labels)
        if twice := [name for name in preparation.names if counts[name] > 1]:
            raise InputError(f"X has several columns called {twice[0]!r}. Keep one of them.")
        return labels
    if frame is not None and not is_named and not has_words and len(labels) != len(columns):
        return [f"x{label}" for label in labels]
    if has_words or (is_named and not all(map(is_number, columns))):
        then, now = ("with", "does not have valid") if is_named else ("without", "has")
        fitted = f"{type(estimator).__name__} was fitted {then} feature names"
        warnings.warn(f"X {now} feature names, but {fitted}", stacklevel=4)
    return None


def _has_text(preparation: Preparation) -> bool:
    return any(column.kind != "numbers" for column in preparation.columns)
