"""Symmetric matrices in files, with or without labels."""

import io
from dataclasses import dataclass

import numpy as np

from mio_sdr.core.matrices import Floats
from mio_sdr.errors import InputError
from mio_sdr.tables.cells import label
from mio_sdr.tables.formats.decoding import read_lines
from mio_sdr.tables.formats.delimited import read_delimited
from mio_sdr.tables.formats.matrix_market import read_market
from mio_sdr.tables.formats.parquet import read_parquet
from mio_sdr.tables.formats.workbook import read_workbook
from mio_sdr.tables.grid import Grid, make_grid
from mio_sdr.tables.input_file import Source
from mio_sdr.tables.layout import is_numbering
from mio_sdr.tables.matrices.layout import find_labels, find_numbers
from mio_sdr.tables.matrices.symmetry import symmetrize
from mio_sdr.tables.numbers import NumberReader
from mio_sdr.tables.phrases import count, listing

Labels = list[str] | None


@dataclass(frozen=True, eq=False)
class Labelled:
    values: np.ndarray
    names: Labels


def read_matrix(source: Source) -> Labelled:
    kind, content = source.load()
    names = None
    if kind == "npy":
        values = _read_npy(content, source)
    elif kind == "parquet":
        header, columns = read_parquet(content, source)
        records = [header, *zip(*(column.tolist() for column in columns), strict=True)]
        values, names = _from_grid(make_grid(enumerate(records), source), source)
    elif kind == "workbook":
        values, names = _from_grid(read_workbook(content, source), source)
    elif (lines := read_lines(content, source))[0].lstrip("% ").lower().startswith("matrixmarket"):
        values = read_market(lines, source)
    else:
        values, names = _from_grid(read_delimited(lines, source), source)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise _not_square(values.shape, source)
    return Labelled(symmetrize(values, names, source), names)


def align(A: Labelled, B: Labelled, source: Source) -> tuple[np.ndarray, Labels]:
    """The values of B, read from ``source``, in the order of A, and the names of both."""
    if not A.names or not B.names or len(A.names) != len(B.names) or A.names == B.names:
        return B.values, A.names or (B.names if len(A.values) == len(B.values) else None)
    if set(A.names) == set(B.names):
        source.notes.append("Put the variables in the order of A, by their labels.")
        order = _order(B.names, A.names)
        return B.values[np.ix_(order, order)], A.names
    if _is_default(A.names) or _is_default(B.names):
        return B.values, B.names if _is_default(A.names) else A.names
    raise InputError(
        f"A has the labels {listing(sorted(set(A.names) - set(B.names)))}, where B has "
        f"{listing(sorted(set(B.names) - set(A.names)))}. Give both the same variables."
    )


def _read_npy(content: bytes, source: Source) -> np.ndarray:
    with source.parsing("a NumPy array"):
        values = np.load(io.BytesIO(content), allow_pickle=False)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{source.name} holds {values.dtype}. Save an array of real numbers.")
    return values


def _from_grid(grid: Grid, source: Source) -> tuple[Floats, Labels]:
    header, body = find_numbers(grid, source)
    cells, rows = body.cells[:, (body.cells != "").any(axis=0)], body.rows
    top, side = ([label(cell) for cell in line.tolist()] for line in (cells[0], cells[:, 0]))
    has_top, has_side = find_labels(header, top, side)
    if has_top:
        header, side, cells, rows = top[has_side:], side[1:], cells[1:], rows[1:]
    cells = cells[:, int(has_side) :]
    if cells.shape[0] != cells.shape[1] or not cells.size:
        _refuse_ragged(body, source)
        raise _not_square(cells.shape, source)
    values = _read_numbers(cells, rows, NumberReader(list(cells), source, grid.delimiter))
    across = header[-len(values) :] if len(header) - len(values) in (0, 1) else None
    down = side if has_side else None
    if across and down and across != down and sorted(across) == sorted(down):
        source.notes.append("Put the rows in the order of the columns, by their labels.")
        values = values[_order(down, across)]
    names = (
        down if not across or (down and _is_default(across) and not _is_default(down)) else across
    )
    if names and len(set(names) - {""}) < len(names):
        source.notes.append("Did not use the labels, since some are repeated or empty.")
        names = None
    return values, names


def _read_numbers(cells: np.ndarray, rows: np.ndarray, reader: NumberReader) -> Floats:
    values = np.empty(cells.shape)
    for i, row in enumerate(cells):
        values[i], is_stray = reader.read(row, np.full(len(row), rows[i]))
        if is_stray.any():
            raise InputError(
                f"Row {rows[i]} of {reader.source.name} has {row[is_stray.argmax()][:60]!r} among "
                "its numbers. Correct it, or check --decimal and --skip-rows."
            )
    return values


def _is_default(names: list[str]) -> bool:
    """Numbers, or the V1, V2, ... of R, which say nothing about the variables."""
    return is_numbering([name.lstrip("VX") for name in names])


def _order(names: list[str], wanted: list[str]) -> list[int]:
    position = {name: i for i, name in enumerate(names)}
    return [position[name] for name in wanted]


def _refuse_ragged(body: Grid, source: Source) -> None:
    usual = int(np.bincount(body.lengths).argmax())
    if len(odd := np.flatnonzero(body.lengths != usual)) == 1 and len(body) > 2:
        raise InputError(
            f"Row {body.rows[odd[0]]} of {source.name} has {count(body.lengths[odd[0]], 'field')} "
            f"where the others have {usual}. Correct that row."
        )


def _not_square(shape: tuple[int, ...], source: Source) -> InputError:
    return InputError(
        f"{source.name} holds {' × '.join(map(str, shape)) or 'no'} numbers, not a square matrix. "
        "Check --skip-rows and --delimiter; for a table of observations, use `mio-sdr fit`."
    )
