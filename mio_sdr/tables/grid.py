"""The cells of a text file or a sheet, before any has a meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.tables.cells import Cell
from mio_sdr.tables.input_file import Source

_CELLS_IN_A_BLOCK = 100_000


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not blank, padded with "" to one width."""

    cells: np.ndarray  #: trimmed text, or a float where the file stored a number as such
    rows: np.ndarray  #: each row's number, as an editor or a spreadsheet shows it
    lengths: np.ndarray  #: each row's number of fields before the padding
    delimiter: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> "Grid":
        cells, rows, lengths = self.cells[which], self.rows[which], self.lengths[which]
        return replace(self, cells=cells, rows=rows, lengths=lengths)


def make_grid(
    records: Iterable[tuple[int, Sequence[Cell]]], source: Source, delimiter: str | None = None
) -> Grid:
    """Collect numbered rows. Those of a text file are packed as they come, to a third the size."""
    dtype = np.dtypes.StringDType() if delimiter else np.dtype(object)
    rows, lengths, blocks, width = [], [], [], 0
    pending: list[Cell] = []
    for row, record in records:
        if any(cell != "" for cell in record):
            rows.append(row)
            lengths.append(len(record))
            width = max(width, len(record))
            source.check_shape(len(rows), width)
            pending += record
        if len(pending) > _CELLS_IN_A_BLOCK:
            blocks.append(np.array(pending, dtype))
            pending.clear()
    if not rows:
        below = " below the rows of --skip-rows" if source.hints.skip_rows else ""
        raise InputError(f"{source.name} holds no data{below}. Check the step that wrote it.")
    blocks.append(np.array(pending, dtype))
    cells = np.concatenate(blocks)
    blocks.clear()
    if min(lengths) < width:
        padded = np.full((len(rows), width), "", dtype)
        padded[np.arange(width) < np.array(lengths)[:, None]] = cells
        cells = padded
    # A sheet has no short rows, only empty cells.
    fields = np.array(lengths) if delimiter else np.full(len(rows), width)
    return Grid(cells.reshape(len(rows), width), np.array(rows), fields, delimiter)
