"""Parquet files, which state their columns' names and types."""

import re

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mio_sdr.tables.frames import Columns, columns_of
from mio_sdr.tables.input_file import Source

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")
_BATCH_ROWS = 2**13


def read_parquet(content: bytes, source: Source) -> Columns:
    """An index that pandas stored comes first, as in its CSV."""
    with source.parsing("Parquet"):
        file = pq.ParquetFile(pa.BufferReader(content))
        source.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        table = _unpacked(file, source)
        described = table.schema.pandas_metadata or {}
        index = described.get("index_columns", [])
        # Parquet itself keeps no trace of a category whose levels are numbers.
        factors = [
            c["field_name"]
            for c in described.get("columns", [])
            if c["pandas_type"] == "categorical"
        ]
        pairs = zip(table.column_names, table.columns, strict=True)
        return columns_of(
            ("" if _PANDAS_INDEX.fullmatch(name) else name, _series(column, name in factors))
            for name, column in sorted(pairs, key=lambda pair: pair[0] not in index)
        )


def _unpacked(file: pq.ParquetFile, source: Source) -> pa.Table:
    """In batches, since the stated sizes count a text only once however often it is repeated."""
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    source.check_bytes(sum(group.total_byte_size for group in groups))
    batches, size = [], 0
    for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
        source.check_bytes(size := size + batch.nbytes)
        batch.validate(full=True)
        batches.append(batch)
    return pa.Table.from_batches(batches, file.schema_arrow)


def _series(column: pa.ChunkedArray, is_factor: bool) -> pd.Series:
    if isinstance(column.type, pa.BaseExtensionType):  # whose own conversion is foreign code
        column = pa.chunked_array(
            [chunk.storage for chunk in column.chunks], column.type.storage_type
        )
    series = column.to_pandas()
    return series.astype("category") if is_factor else series
