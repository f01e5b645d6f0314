"""Columns of numbers, and the decimal mark that they share."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.io.cells import is_missing_number, to_number
from mio_sdr.io.grid import Cell
from mio_sdr.io.source import Source
from mio_sdr.matrices import Floats

_SAMPLE = 5000


@dataclass(frozen=True, eq=False)
class NumberReader:
    """Reads the columns of one file, so that 1,5 in one of them settles 1,234 in another."""

    columns: Sequence[np.ndarray]
    source: Source
    delimiter: str | None = None

    def read(self, cells: np.ndarray, rows: np.ndarray) -> tuple[Floats, np.ndarray]:
        """The numbers, with NaN in every other cell, and the mask of the cells that hold words."""
        if (plain := self._plain(cells)) is not None:
            return plain, np.zeros(len(cells), bool)
        items = cells.tolist()
        distinct = set(items)
        mark = self.source.hints.decimal or self._mark(distinct, items, rows)
        absent = set(self.source.hints.missing)
        absent_numbers = {to_number(word, mark) for word in absent} - {None}
        numbers = {cell: to_number(cell, mark) for cell in distinct}
        words = {
            cell
            for cell, number in numbers.items()
            if number is None and cell not in absent and not is_missing_number(cell)
        }
        found = map(numbers.__getitem__, items)
        values = np.array([None if x in absent_numbers else x for x in found], dtype=np.float64)
        return values, np.array([cell in words for cell in items], dtype=bool)

    def _plain(self, cells: np.ndarray) -> Floats | None:
        """The usual case, without a loop in Python. None if any cell needs a closer look."""
        if self.source.hints.missing:
            return None
        if cells.dtype.kind == "f":
            return cells
        if cells.dtype.kind != "T" or self._usual_mark is None:
            return None
        if self._usual_mark == ",":
            if (np.strings.find(cells, ".") >= 0).any():
                return None
            cells = np.strings.replace(cells, ",", ".")
        if (absent := (cells == "") | (cells == "NA")).any():
            cells = cells.copy()
            cells[absent] = "nan"
        with suppress(ValueError), np.errstate(over="ignore"):
            values = cells.astype(np.float64)
            return values if (np.strings.find(cells, "_") < 0).all() else None
        return None

    @cached_property
    def _usual_mark(self) -> str | None:
        if self.source.hints.decimal:
            return self.source.hints.decimal
        columns = self.columns[:: len(self.columns) // 200 + 1]
        step = sum(map(len, columns)) // _SAMPLE + 1
        shown = _mark_shown(cell for column in columns for cell in column[::step].tolist())
        # Programs that write decimal commas separate fields by something else.
        return shown or ("." if self.delimiter in (",", " ") else None)

    def _mark(self, distinct: set[Cell], items: list[Cell], rows: np.ndarray) -> str:
        doubtful = [cell for cell in distinct if isinstance(cell, str) and "," in cell]
        # Without a comma in sight, only a semicolon suggests that 1.234 may be a whole number.
        if not doubtful and not self._usual_mark and self.delimiter != ";":
            return "."
        if mark := _mark_shown(sorted(distinct, key=str)) or self._usual_mark:
            return mark
        for row, cell in zip(rows, items, strict=True):
            point, comma = to_number(cell, "."), to_number(cell, ",")
            if point is not None and comma is not None and abs(point - comma) > 0:
                raise InputError(
                    f"{cell!r} in row {row} of {self.source.name} may be {point:.12g} or "
                    f"{comma:.12g}. Name the decimal mark: --decimal . for the first, or "
                    "--decimal , for the second."
                )
        return "."


def _mark_shown(cells: Iterable[Cell]) -> str | None:
    """The majority among the cells that are a number under one mark only."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            votes.update(marks if len(marks) == 1 else [])
            if abs(votes["."] - votes[","]) > _SAMPLE / 10:
                break
    return max(".,", key=votes.__getitem__) if votes else None
