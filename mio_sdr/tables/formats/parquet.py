"""Parquet files, which state their columns' names and types."""

import re
from typing import Any

import numpy as np

from mio_sdr.tables.cells import as_cell
from mio_sdr.tables.input_file import Source

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def read_parquet(content: bytes, source: Source) -> tuple[list[str], list[np.ndarray]]:
    """The names and the columns. An index that pandas stored comes first, as in its CSV."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with source.parsing("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(content))
        source.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        source.check_bytes(sum(group.total_byte_size for group in groups))
        table = file.read(use_threads=False)
        table.validate(full=True)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        pairs = zip(table.column_names, table.columns, strict=True)
        ordered = sorted(pairs, key=lambda pair: pair[0] not in index)
        names = ["" if _PANDAS_INDEX.fullmatch(name) else str(as_cell(name)) for name, _ in ordered]
        return names, [_cells(column) for _, column in ordered]


def _cells(column: Any) -> np.ndarray:
    from pyarrow import float64, types

    if any(test(column.type) for test in (types.is_integer, types.is_floating, types.is_decimal)):
        return column.cast(float64(), safe=False).to_numpy()
    return np.array([as_cell(value) for value in column.to_pylist()], dtype=object)
