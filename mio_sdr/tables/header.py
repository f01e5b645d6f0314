"""Which rows of a grid name its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.tables.cells import Cell, fold, is_number, is_word, label
from mio_sdr.tables.grid import Grid
from mio_sdr.tables.input_file import Source

JUDGED = 200  # the first columns, which stand for all
_TOP = 100  # the rows searched for a header
_SAMPLE = 1000  # the rows in which a level is looked for
#: What Qualtrics and SurveyMonkey write in the last row of their headers.
_SURVEY_MARK = re.compile(r"""\{["']ImportId["'].*|(Open-Ended )?Response""")


def as_names(row: Sequence[Cell], below: Sequence[Cell] = ()) -> list[str]:
    """A header without the "# " that NumPy puts before it, which "# of rooms" keeps.

    A survey names a question once, above its first item, and each item in the row ``below``.
    """
    first, *others = (
        label(cell) or label(item)
        for cell, item in zip_longest(row, ["", *below[1:]], fillvalue="")
    )
    return [first.removeprefix("# ") if first.count(" ") == 1 else first, *others]


def is_numbering(cells: Sequence[Cell]) -> bool:
    """Whether the cells count up from 0 or 1, as default labels do."""
    labels = list(map(label, cells))
    return any(labels == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def numeric_columns(grid: Grid) -> list[int]:
    """The first columns that hold more numbers than words, judged by the table's lower part."""
    lower = grid[len(grid) // 3 :]
    sample = _first_columns(lower[:: len(lower) // 20 + 1])
    numbers = [sum(map(is_number, column)) for column in sample]
    return [j for j, n in enumerate(numbers) if n and n >= sum(map(is_word, sample[j]))]


def first_row(grid: Grid, target: str | None, source: Source) -> int:
    """The first row that is as wide as a header, where one that names the target comes first."""
    filled = grid.filled[:_TOP]
    width = np.sort(filled)[len(filled) * 3 // 4]
    wide = np.flatnonzero(2 * filled > width).tolist()
    if width == 2 and filled[0] == 1 and grid.row(0, 1)[0] in ("", target):
        return 0  # one name, beside or above the labels of the rows
    if target is not None and not is_number(target):
        spellings = {fold(target), fold(f"# {target}")}
        for i in dict.fromkeys([*wide, *np.flatnonzero(filled > 1).tolist()]):
            row = grid.row(i)
            if not spellings.isdisjoint(fold(cell) for cell in row if not is_number(cell)):
                if i > wide[0] and fold(row[0]) in spellings and _is_a_variable(grid, row):
                    raise in_rows(target, source)
                return i
    uncommented = [i for i in wide if not label(grid.row(i, 1)[0]).startswith("# ")] or wide
    return next((i for i in uncommented if filled[i] >= width - 1), uncommented[0])


def in_rows(target: str, source: Source) -> InputError:
    return InputError(
        f"In {source.name}, {target} stands at the start of a row, not above a column. If each row "
        "is a variable, add --transpose."
    )


def first_data_row(grid: Grid, numeric: list[int], top: int) -> int:
    """Where a table without a header begins. Its first rows may have more gaps than ``top``."""
    while top and grid.filled[top - 1] > 1 and grid.lengths[top - 1] == grid.lengths[top]:
        row = grid.row(top - 1, JUDGED)
        if label(row[0]).startswith("# ") or any(is_word(row[j]) for j in numeric):
            break
        top -= 1
    return top


def is_data(grid: Grid, numeric: list[int], target: str | None) -> bool:
    """Whether the first row is clearly no header."""
    row = list(map(label, grid.row(0)))
    if any(is_word(row[j]) for j in numeric) or is_numbering([cell for cell in row if cell]):
        return False
    # Years and wavelengths make a header of numbers. A small number rather means a position.
    is_position = str(target) in map(str, range(len(row) + 1))
    if target is not None and not is_position and fold(target) in map(fold, row):
        return False
    if numeric:
        return True
    # A name does not come again among the values, except where two files were joined.
    first = grid.row(0, JUDGED)
    others = [
        cells for i in range(min(len(grid), _SAMPLE)) if (cells := grid.row(i, JUDGED)) != first
    ]
    again = [
        any(cells[j] == cell for cells in others) for j, cell in enumerate(first) if cell != ""
    ]
    is_one_column = len(first) == 1 and len(grid.holding(0, first[0])) > 1
    return is_one_column or 2 * sum(again) > len(again)


def more_header_rows(body: Grid, header: list[str], numeric: list[int]) -> list[int]:
    """Units or questions below the header, and the header again where files were joined."""
    found: list[int] = []
    counts = list(map(Counter, _first_columns(body[:_SAMPLE])))
    for i in range(min(len(body), 3)):
        row = body.row(i, JUDGED)
        if any(is_number(row[j]) for j in numeric):
            break
        if any(_SURVEY_MARK.fullmatch(label(c)) and counts[j][c] == 1 for j, c in enumerate(row)):
            found = list(range(i + 1))
        elif len(found) == i and _is_unlike_data(row, counts, numeric):
            found.append(i)
    if words_at := [j for j, name in enumerate(header[:JUDGED]) if is_word(name)]:
        alike = body.holding(words_at[0], header[words_at[0]]).tolist()
        found += [i for i in alike if list(map(label, body.row(i))) == header]
    return found


def _is_unlike_data(row: list[Cell], counts: list[Counter[Cell]], numeric: list[int]) -> bool:
    """Words where numbers belong, or else in every factor a level that no other row has."""
    texts = [j for j, cell in enumerate(row) if cell != "" and j not in numeric]
    if words := sum(is_word(row[j]) for j in numeric):
        # A level that other rows have too shows a row of data with a stray word.
        return words > 1 or all(counts[j][row[j]] == 1 for j in texts)
    factors = [j for j in texts if 4 * len(counts[j]) <= counts[j].total()]
    return len(factors) > 1 and all(counts[j][row[j]] == 1 for j in texts)


def _is_a_variable(grid: Grid, row: list[Cell]) -> bool:
    """Whether the row holds values rather than names, while the first column holds names."""
    values, side = [cell for cell in row[1:] if cell != ""], grid[:_TOP].column(0).tolist()
    are_values = len(set(values)) < len(values) or all(map(is_number, values))
    return are_values and 10 * len(set(filter(is_word, side))) >= 8 * (len(side) - 1)


def _first_columns(grid: Grid) -> list[tuple[Cell, ...]]:
    return list(zip(*(grid.row(i, JUDGED) for i in range(len(grid))), strict=True))
