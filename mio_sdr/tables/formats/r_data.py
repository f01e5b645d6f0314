"""R's .rds and .rda files. They are parsed as data: no function in them is run."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import rdata

from mio_sdr.tables.formats.isolation import isolated
from mio_sdr.tables.formats.value_labels import labelled_columns
from mio_sdr.tables.formats.workspace import Item, flattened, join_objects
from mio_sdr.tables.frames import Columns
from mio_sdr.tables.header import is_numbering
from mio_sdr.tables.input_file import Source
from mio_sdr.tables.names import stand_ins

_SECONDS_IN_A_DAY = 86400


def read_r(kind: str, content: bytes, source: Source, target: str | None) -> Columns:
    return isolated(_read, "an R data file", content, source, kind, target)


def _read(content: bytes, source: Source, kind: str, target: str | None) -> Columns:
    labels: dict[str, Mapping[Any, str]] = {}
    classes: dict[Any, Any] = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "data.frame": partial(_data_frame, labels),
        "factor": _factor,
        "ordered": _factor,
        "Date": partial(_moments, _SECONDS_IN_A_DAY),
        "POSIXct": partial(_moments, 1),
        "haven_labelled": _labelled,
        "integer64": _integer64,
    }
    parsed = rdata.parser.parse_data(content, extension=f".{kind}")
    encoding = source.hints.encoding
    saved = rdata.conversion.convert(
        parsed,
        constructor_dict=classes,
        default_encoding=encoding or (None if parsed.extra.encoding else "utf-8"),
        force_default_encoding=bool(encoding),
    )
    items = {name: _as_item(value) for name, value in flattened("V", saved)}
    objects = {name: item for name, item in items.items() if item is not None}
    return labelled_columns(join_objects(objects, source, target), labels, source)


def _as_item(value: Any) -> Item | None:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value
    if isinstance(value, pd.Categorical):
        return pd.Series(value)
    if getattr(value, "ndim", 0) not in (1, 2):
        return None
    cells = getattr(value, "values", value)
    if np.ma.isMaskedArray(cells):
        is_text = cells.dtype.kind in "OSU"
        cells = np.where(cells.mask, np.nan, cells.data.astype(object if is_text else np.float64))
    # A vector or a matrix with names comes as an xarray.
    names = [value.indexes.get(axis) for axis in getattr(value, "dims", ())] or [None, None]
    if value.ndim == 1:
        return pd.Series(cells, names[0])
    if names[0] is None and names[1] is None:
        return cells
    return pd.DataFrame(
        cells, names[0], stand_ins(cells.shape[1]) if names[1] is None else names[1]
    )


def _data_frame(
    labels: dict[str, Mapping[Any, str]], members: Any, attributes: Mapping[str, Any]
) -> pd.DataFrame:
    """Unlike rdata's own, this takes a matrix as a member, as tables of spectra have."""
    parts = []
    for name, value in members.items():
        item = _as_item(value)
        if item is None:
            item = pd.Series(list(map(str, value)))
        if isinstance(item, pd.Series):
            labels[str(name)] = item.attrs.get("labels", {})
            item = item.to_frame(str(name))
        elif isinstance(item, np.ndarray):
            item = pd.DataFrame(item).rename(columns=lambda j: j + 1).add_prefix(f"{name}.")
        else:
            item = item.add_prefix(f"{name}.")
        parts.append(item.reset_index(drop=True))
    if len(set(map(len, parts))) > 1 or len(parts) < len(attributes["names"]):
        raise ValueError("a data frame has columns of different lengths, or of one name")
    frame, rows = pd.concat(parts, axis=1), attributes["row.names"]
    are_labels = rows.dtype.kind in "OU" and not is_numbering(rows.tolist())
    return frame.set_axis(rows) if are_labels else frame


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    positions, levels = pd.factorize(np.array([None, *attributes["levels"].tolist()], dtype=object))
    return pd.Categorical.from_codes(positions[np.ma.filled(codes, 0).clip(0)], levels)


def _moments(seconds: int, values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    return pd.to_datetime(pd.Series(values, dtype=np.float64) * seconds, unit="s", errors="coerce")


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    column, codes = pd.Series(values), _as_item(attributes.get("labels"))
    if isinstance(codes, pd.Series):
        column.attrs["labels"] = {code: str(word) for word, code in codes.items()}
    return column


def _integer64(values: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    """bit64 keeps whole numbers in the bits of doubles, with the lowest as NA."""
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
