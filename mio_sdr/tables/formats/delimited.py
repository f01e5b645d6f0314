"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from mio_sdr.errors import InputError
from mio_sdr.tables.grid import Grid, make_grid
from mio_sdr.tables.input_file import Source

# On a tie the first wins: a comma may be a decimal mark, but the others can only separate.
_DELIMITERS = "\t;|,"
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_EXCEL_HINT = re.compile(r'"?sep=([^\w"])"?\W*', re.IGNORECASE)


def read_delimited(lines: list[str], source: Source) -> Grid:
    given = source.hints.delimiter
    delimiter = None if given is None else _SPELLED.get(given.lower(), given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"--delimiter takes one character, tab or space, not {given!r}.")
    if hint := _EXCEL_HINT.fullmatch(lines[0]):
        delimiter = delimiter or hint[1]
    skipped = max(source.hints.skip_rows or 0, bool(hint))
    # Blanking a line, rather than removing it, keeps the numbers of the others.
    lines = ["" if i < skipped or line.startswith("```") else line for i, line in enumerate(lines)]
    delimiter = delimiter or _detect_delimiter(lines, source)
    return make_grid(_records(lines, delimiter, source), source, delimiter)


def _detect_delimiter(lines: list[str], source: Source) -> str:
    """The one that splits the most rows into the same number of fields.

    `csv.Sniffer` is misled by titles and decimal commas.
    """
    filled = list(islice((line for line in lines if line.strip()), 300))
    sample = [line for line in filled if not line.startswith("#")][:100] or filled

    def agreement(delimiter: str) -> int:
        widths: list[int] = []
        with suppress(InputError):  # the sample may end inside quotes
            widths.extend(len(record) for _, record in _records(sample, delimiter, source))
        split = Counter(width for width in widths if width > 1)
        return max(split.values()) if 2 * split.total() >= len(widths) > 0 else 0

    present = [one for one in _DELIMITERS if any(one in line for line in sample)]
    scores = {delimiter: agreement(delimiter) for delimiter in present}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    return " " if agreement(" ") or not present else present[-1]


def _records(lines: list[str], delimiter: str, source: Source) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip().removeprefix("# ") for line in lines]
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    while (row := reader.line_num + 1) <= len(lines):
        try:
            record = next(reader)
        except csv.Error:
            line = lines[row - 1]
            # Text after a closing quote is harmless. An open quote would swallow the rows below.
            if reader.line_num > row or line.count('"') % 2:
                raise InputError(
                    f"A quotation mark in row {row} of {source.name} is never closed. Close or "
                    "remove it."
                ) from None
            try:
                record = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                raise InputError(
                    f"A cell in row {row} of {source.name} has more than "
                    f"{csv.field_size_limit():,} characters. Shorten it, or check --delimiter."
                ) from None
        yield row, list(map(str.strip, record))
