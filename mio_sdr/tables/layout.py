"""Where the table lies in a grid: its header, and the rows around it that are not data."""

import re
from collections.abc import Sequence

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.tables.cells import Cell, fold, is_number, is_word, label, to_number
from mio_sdr.tables.grid import Grid
from mio_sdr.tables.input_file import Source
from mio_sdr.tables.phrases import count, rows_named

_TOP = 100  # the rows searched for a header
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|median|summe|gesamt|totaal|totale|合计|合計|итого):?"
)


def find_table(grid: Grid, source: Source, target: str | None) -> tuple[list[str], Grid]:
    """The column names, "" where there is none, and the rows of data."""
    numeric = _numeric_columns(grid)
    top = 0 if source.hints.skip_rows is not None else _first_row(grid, target)
    if top:
        source.notes.append(f"Skipped {rows_named(grid.rows[:top].tolist())}, above the header.")
    header = [label(cell) for cell in grid.cells[top].tolist()]
    if _is_data(header, numeric, target):
        names = [f"V{j + 1}" for j in range(len(header))]
        source.notes.append(f"Found no header, so the columns are named V1 to {names[-1]}.")
        names[grid.lengths[top] :] = [""] * (len(names) - grid.lengths[top])
        body = grid[top:]
    else:
        names, body = as_names(header), grid[top + 1 :]
        body = _without(body, _header_rows(body, header, numeric), "more of the header", source)
    body = _without(body, _remarks(body, numeric), "remarks", source)
    body = _without(body, _summaries(body, numeric), "totals", source)
    if not len(body):
        raise InputError(f"{source.name} has a header but no rows. Check the step that wrote it.")
    return _fit_header(names, int(grid.lengths[top]), body, source), body


def as_names(row: Sequence[Cell]) -> list[str]:
    """A header without the "# " that NumPy puts before it, which "# of rooms" keeps."""
    first, *others = map(label, row)
    return [first.removeprefix("# ") if first.count(" ") == 1 else first, *others]


def is_numbering(cells: Sequence[Cell]) -> bool:
    """Whether the cells count up from 0 or 1, as default labels do."""
    labels = list(map(label, cells))
    return any(labels == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def _numeric_columns(grid: Grid) -> list[int]:
    """The first columns that hold more numbers than words, judged by the table's lower part."""
    lower = grid.cells[len(grid) // 3 :, :200]
    sample = lower[:: len(lower) // 20 + 1].T.tolist()
    numbers = [sum(map(is_number, column)) for column in sample]
    return [j for j, n in enumerate(numbers) if n and n >= sum(map(is_word, sample[j]))]


def _first_row(grid: Grid, target: str | None) -> int:
    """The first row that is as wide as a header, where one that names the target comes first."""
    filled = (grid.cells[:_TOP] != "").sum(axis=1)
    width = np.sort(filled)[len(filled) * 3 // 4]
    wide = np.flatnonzero(2 * filled > width).tolist()
    if target is not None and not is_number(target):
        for i in [*wide, *np.flatnonzero(filled > 1).tolist()]:
            if {fold(target), fold(f"# {target}")} & set(map(fold, grid.cells[i].tolist())):
                return i
    uncommented = [i for i in wide if not label(grid.cells[i, 0]).startswith("# ")] or wide
    return next((i for i in uncommented if filled[i] >= width - 1), uncommented[0])


def _is_data(row: list[str], numeric: list[int], target: str | None) -> bool:
    if not numeric or any(is_word(row[j]) for j in numeric):
        return False
    if is_numbering([cell for cell in row if cell]):
        return False
    # Years and wavelengths make a header of numbers. A small number rather means a position.
    if target is None or target in map(str, range(len(row) + 1)):
        return True
    return fold(target) not in map(fold, row)


def _header_rows(body: Grid, header: list[str], numeric: list[int]) -> list[int]:
    """Rows of units below the header, and the header again where files were joined."""
    found = []
    for i, row in enumerate(body.cells[:3].tolist()):
        words = sum(is_word(row[j]) for j in numeric)
        # A level that the rows below have too shows a row of data with a stray word.
        others = (j for j, cell in enumerate(row[:200]) if cell != "" and j not in numeric)
        is_like_data = words < 2 and any(row[j] in body.cells[i + 1 :, j] for j in others)
        if not words or is_like_data or any(is_number(row[j]) for j in numeric):
            break
        found.append(i)
    if words_at := [j for j, name in enumerate(header) if is_word(name)]:
        j = words_at[0]
        alike = np.flatnonzero(body.cells[:, j] == header[j]).tolist()
        found += [i for i in alike if list(map(label, body.cells[i].tolist())) == header]
    return found


def _remarks(body: Grid, numeric: list[int]) -> list[int]:
    """Comments and headings among the rows, and footnotes below them."""
    filled = body.cells != ""
    counts, width = filled.sum(axis=1), filled.any(axis=0).sum()
    lone = np.flatnonzero(counts == 1).tolist() if width > 2 else []
    found = [i for i in lone if is_word(body.cells[i, 0])]
    for i in reversed(range(len(body))):
        row = body.cells[i].tolist()
        is_sparse = 2 * counts[i] <= width and not any(is_number(row[j]) for j in numeric)
        if not (is_sparse and any(map(is_word, row))) and not label(row[0]).startswith("# "):
            break
        found.append(i)
    return found


def _summaries(body: Grid, numeric: list[int]) -> list[int]:
    """Last rows that are labelled as totals or means, or that add up the rows above."""
    found = []
    for i in reversed(range(max(len(body) - 4, 2), len(body))):
        row = body.cells[i].tolist()
        is_labelled = any(
            _SUMMARY.fullmatch(fold(cell)) and cell not in body.cells[:i, j]
            for j, cell in enumerate(row[:200])
        )
        given = [j for j in numeric if is_number(row[j])][:5]
        sums = sum(_adds_up(body.cells[: i + 1, j].tolist()) for j in given)
        if not is_labelled and (sums < 2 or 2 * sums <= len(given)):
            break
        found.append(i)
    return found


def _adds_up(cells: list[Cell]) -> bool:
    for mark in ".,":
        if total := to_number(cells[-1], mark):
            terms = [x for cell in cells[:-1] if (x := to_number(cell, mark)) and x == x]
            if len(terms) > 3 and abs(sum(terms) - total) <= 1e-9 * abs(total):
                return True
    return False


def _without(body: Grid, positions: list[int], reason: str, source: Source) -> Grid:
    if not positions:
        return body
    dropped = np.isin(np.arange(len(body)), positions)
    source.notes.append(f"Skipped {rows_named(body.rows[dropped].tolist())}, as {reason}.")
    return body[~dropped]


def _fit_header(names: list[str], length: int, body: Grid, source: Source) -> list[str]:
    """Check the rows' lengths against the header's, which R writes without the row names' field."""
    if (body.lengths == length + 1).all() and (body.cells[:, length] != "").any():
        first = body.cells[:, 0].tolist()
        if len(set(first)) == len(first) and all(c.isdigit() or is_word(c) for c in first):
            return ["", *names[:-1]]
    named = max((j + 1 for j, name in enumerate(names) if name), default=0)
    spilling = (body.lengths > length) & (body.cells[:, named:] != "").any(axis=1)
    if spilling.any():
        i = spilling.argmax()
        raise InputError(
            f"Row {body.rows[i]} of {source.name} has {body.lengths[i]} fields but the header has "
            f"{count(length, 'field')}. Put quotes around any value that contains the separator, "
            "or check --delimiter and --skip-rows."
        )
    if short := body.rows[body.lengths < named].tolist():
        source.notes.append(f"Found too few fields in {rows_named(short)}; the last are missing.")
    return names
