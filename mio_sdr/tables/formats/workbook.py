"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from mio_sdr.core.validation import unknown
from mio_sdr.errors import InputError
from mio_sdr.tables.cells import Cell, as_cell, fold, is_number
from mio_sdr.tables.grid import Grid, make_grid
from mio_sdr.tables.input_file import Source


def read_workbook(content: bytes, source: Source, target: str | None = None) -> Grid:
    from openpyxl import load_workbook

    with source.parsing("an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        archive = zipfile.ZipFile(io.BytesIO(content))
        source.check_bytes(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{source.name} is a zip, ods or npz archive, not an xlsx workbook. Unpack it, or "
                "save it as CSV, xlsx or npy."
            )
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return make_grid(_records(_choose_sheet(book.worksheets, source, target), source), source)


def _choose_sheet(sheets: list[Any], source: Source, target: str | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if (wanted := source.hints.sheet) is not None:
        numbered = {str(position): sheet for position, sheet in enumerate(sheets, 1)}
        known = numbered | {fold(sheet.title): sheet for sheet in sheets}
        if fold(wanted) not in known:
            raise unknown("sheet", wanted, titles)
        return known[fold(wanted)]
    if len(sheets) == 1:
        return sheets[0]

    def promise(sheet: Any) -> tuple[bool, ...]:
        cells = [cell for _, record in islice(_records(sheet, source), 60) for cell in record]
        has_target = target is not None and fold(target) in map(fold, cells)
        return sum(map(is_number, cells)) >= 4, has_target, sheet.sheet_state == "visible"

    chosen = max(sheets, key=promise)
    source.notes.append(f"Read the sheet {chosen.title!r}, one of {len(sheets)}; see --sheet.")
    return chosen


def _records(sheet: Any, source: Source) -> Iterator[tuple[int, list[Cell]]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    for row, values in enumerate(sheet.iter_rows(values_only=True), 1):
        source.check_shape(row, 100)  # empty rows cost time too
        if row > (source.hints.skip_rows or 0):
            yield row, [as_cell(value) for value in values]
