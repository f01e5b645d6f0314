"""MATLAB's .mat files, up to version 7."""

import io
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabOpaque

from mio_sdr.errors import InputError
from mio_sdr.tables.formats.isolation import isolated
from mio_sdr.tables.formats.workspace import Item, flattened, join_objects
from mio_sdr.tables.frames import Columns, columns_of
from mio_sdr.tables.input_file import Source


def read_matlab(content: bytes, source: Source, target: str | None) -> Columns:
    return isolated(_read, "a MATLAB file", content, source, target)


def _read(content: bytes, source: Source, target: str | None) -> Columns:
    if b"MCOS" not in content[:1024]:  # SciPy cannot list MATLAB's own classes
        source.check_shape(sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))), 1)
    saved = loadmat(io.BytesIO(content), simplify_cells=True)
    members = [
        pair for name in saved if not name.startswith("__") for pair in flattened(name, saved[name])
    ]
    if any(isinstance(value, MatlabOpaque) for _, value in members):
        raise InputError(
            f"{source.name} holds a table, string or categorical of MATLAB, which only MATLAB can "
            "read. Save it with writetable, or as matrices and cell arrays."
        )
    items = {name: _as_item(value, source) for name, value in members}
    objects = {name: item for name, item in items.items() if item is not None}
    return columns_of(join_objects(objects, source, target).items())


def _as_item(value: Any, source: Source) -> Item | None:
    if sparse.issparse(value):
        source.check_shape(*value.shape)
        value = value.toarray().squeeze()
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        return pd.DataFrame(value).map(_cell)
    if not isinstance(value, np.ndarray) or value.ndim not in (1, 2) or not value.size:
        return None
    if value.dtype == object:
        value = np.vectorize(_cell, [object])(value)
        if value.ndim == 2 and all(isinstance(cell, str) for cell in value[0]):
            return pd.DataFrame(value[1:], columns=value[0])  # as xlsread and readcell give it
    return pd.Series(value) if value.ndim == 1 else value


def _cell(value: Any) -> Any:
    return None if isinstance(value, np.ndarray) and not value.size else value
