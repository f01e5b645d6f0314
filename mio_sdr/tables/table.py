"""A file as named columns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from mio_sdr.core.validation import unknown
from mio_sdr.errors import InputError
from mio_sdr.tables.cells import fold, label
from mio_sdr.tables.formats.delimited import read_delimited
from mio_sdr.tables.formats.encoding import read_lines
from mio_sdr.tables.formats.parquet import read_parquet
from mio_sdr.tables.formats.workbook import read_workbook
from mio_sdr.tables.input_file import Source
from mio_sdr.tables.layout import find_table
from mio_sdr.tables.numbers import NumberReader
from mio_sdr.tables.phrases import listing


@dataclass(frozen=True, eq=False)
class Table:
    columns: dict[str, np.ndarray]  #: the cells under each name
    rows: np.ndarray  #: each row's number in the file
    unnamed: frozenset[str]  #: the columns that had no name of their own
    source: Source
    numbers: NumberReader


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


def make_table(
    names: Sequence[str],
    columns: Sequence[np.ndarray],
    source: Source,
    rows: np.ndarray | None = None,
    delimiter: str | None = None,
) -> Table:
    """Give every column a name of its own."""
    if not columns or not len(columns[0]):
        raise InputError(f"{source.name} holds no data. Check the step that wrote it.")
    by_name: dict[str, list[np.ndarray]] = {}
    unnamed = set()
    for position, (name, cells) in enumerate(zip(map(label, names), columns, strict=True), 1):
        if not name:
            if cells.dtype.kind != "f" and (cells == "").all():
                continue
            unnamed.add(name := f"column {position}")
        twins = by_name.setdefault(name, [])
        if twins and np.array_equal(twins[0], cells):
            source.notes.append(f"Skipped a second copy of the column {name}.")
        else:
            twins.append(cells)
    named: dict[str, np.ndarray] = {}
    for name, twins in by_name.items():
        own = [name]
        if len(twins) > 1:
            numbered = (f"{name}.{i}" for i in range(1, len(columns) + 1))
            own = [next(new for new in numbered if new not in by_name) for _ in twins]
            source.notes.append(f"Renamed the columns called {name} to {listing(own)}.")
        named |= dict(zip(own, twins, strict=True))
    rows = np.arange(1, len(columns[0]) + 1) if rows is None else rows
    numbers = NumberReader(list(named.values()), source, delimiter)
    return Table(named, rows, frozenset(unnamed), source, numbers)


def find_name(given: str, names: Sequence[str], flag: str) -> str:
    """The name that was meant, whatever its letter case."""
    if given in names:
        return given
    alike = [name for name in names if fold(given) in (fold(name), fold(f"# {name}"))]
    if len(alike) == 1:
        return alike[0]
    stems = {name: name.rpartition(".") for name in names}
    alike = alike or [
        name
        for name, (stem, _, end) in stems.items()
        if end.isdigit() and fold(stem) == fold(given)
    ]
    if len(alike) > 1:
        raise InputError(
            f"{given!r} fits the columns {listing(alike)}. Give one of them to {flag}."
        )
    raise unknown(f"column in {flag}:", given, names)


def find_names(given: Iterable[str], names: Sequence[str], flag: str) -> list[str]:
    """The names that a repeated flag lists, with commas between them and * for any text."""
    exact, folded = set(names), Counter(map(fold, names))
    found = []
    for text in given:
        for part in [text] if fold(text) in folded else filter(None, map(label, text.split(","))):
            pattern = fold(part).replace("[", "[[]")
            if part in exact:
                found.append(part)
            elif "*" in part and (fitting := [n for n in names if fnmatchcase(fold(n), pattern)]):
                found += fitting
            else:
                found.append(find_name(part, names, flag))
    return list(dict.fromkeys(found))
