"""From a file of any format to a table."""

from mio_sdr.errors import InputError
from mio_sdr.tables.formats.decoding import read_lines
from mio_sdr.tables.formats.delimited import read_delimited
from mio_sdr.tables.formats.parquet import read_parquet
from mio_sdr.tables.formats.workbook import read_workbook
from mio_sdr.tables.input_file import Source
from mio_sdr.tables.layout import find_table
from mio_sdr.tables.table import Table, make_table


def read_table(source: Source, target: str | None = None) -> Table:
    """``target`` is a name that the header is known to hold, which helps to find the header."""
    kind, content = source.load()
    if kind == "npy":
        raise InputError(f"{source.name} is a NumPy array without names. Save it as CSV.")
    if kind == "parquet":
        return make_table(*read_parquet(content, source), source)
    if kind == "workbook":
        grid = read_workbook(content, source, target)
    else:
        grid = read_delimited(read_lines(content, source), source)
    names, body = find_table(grid, source, target)
    return make_table(names, list(body.cells.T), source, body.rows, body.delimiter)
