"""What one column holds: numbers, dates or levels."""

import re
import shlex
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mio_sdr.errors import InputError
from mio_sdr.tables.cells import DASHES, fold, is_missing, label
from mio_sdr.tables.dates import is_date
from mio_sdr.tables.phrases import listing, rows_named
from mio_sdr.tables.table import Table

MAX_LEVELS = 20
_CODE = re.compile(r"[A-Za-z]?\d+[A-Za-z]?")


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    kind: Literal["numbers", "dates", "levels"]
    values: np.ndarray  #: floats with NaN, or else text with None, where a value is missing

    @property
    def present(self) -> np.ndarray:
        if self.kind == "numbers":
            return ~np.isnan(self.values)
        return np.array([value is not None for value in self.values], dtype=bool)


def read_column(table: Table, name: str, categorical: bool = False) -> Column:
    cells = table.columns[name]
    if categorical:
        return Column(name, "levels", _texts(cells, table))
    values, is_word = table.numbers.read(cells, table.rows)
    if not is_word.any():
        _refuse_strays(table, name, np.isinf(values), "which is not finite")
        return Column(name, "numbers", values)
    texts = _texts(cells, table)
    if _are_strays(Counter(texts[is_word]), values[~np.isnan(values)]):
        _refuse_strays(table, name, is_word, "among numbers")
    distinct = set(texts) - {None}
    if set(map(fold, distinct)) <= {"true", "false"}:
        truth = [None if text is None else fold(text) == "true" for text in texts]
        return Column(name, "numbers", np.array(truth, dtype=np.float64))
    if 2 * sum(map(is_date, distinct)) > len(distinct):
        return Column(name, "dates", texts)
    return Column(name, "levels", texts)


def merge_spellings(column: Column, notes: list[str]) -> Column:
    """Make one level of "north", "North" and "north.", under its commonest spelling."""
    counts = Counter(column.values[column.present])
    spellings: dict[str, list[str]] = {}
    for text in sorted(counts, key=lambda text: (-counts[text], text)):
        key = fold(text).removesuffix(".")
        # In short codes, such as the genotypes Aa and aa, the case is the meaning.
        is_code = len(set(key)) < 3 and key != "no"
        spellings.setdefault(text if is_code else key, []).append(text)
    merged = {text: same[0] for same in spellings.values() for text in same[1:]}
    if not merged:
        return column
    changes = [f"{text!r} as {usual!r}" for text, usual in merged.items()]
    notes.append(f"In {column.name}, read {listing(changes, 3)}; --categorical keeps them apart.")
    values = np.array([merged.get(text, text) for text in column.values], dtype=object)
    return Column(column.name, "levels", values)


def _texts(cells: np.ndarray, table: Table) -> np.ndarray:
    items = cells.tolist()
    texts = {cell: label(cell) for cell in set(items) if not is_missing(cell)}
    absent = {*table.source.hints.missing, *(() if "+" in texts else DASHES)}
    texts = {cell: text for cell, text in texts.items() if text not in absent}
    return np.array([texts.get(cell) for cell in items], dtype=object)


def _are_strays(words: Counter[str], numbers: np.ndarray) -> bool:
    """Whether the words are faults in a column of numbers, not levels (0, 1, 2+) or codes (A17)."""
    if words.total() > len(numbers):
        return False
    if len(words) >= 5 and 10 * words.total() > len(numbers):
        return False
    are_codes = all(map(_CODE.fullmatch, words)) and not np.modf(numbers)[0].any()
    if are_codes and words.total() >= 5:
        return False
    levels = len(np.unique(numbers)) + len(words)
    is_factor = levels <= min(MAX_LEVELS, len(numbers) / 3)
    return not (is_factor and words.total() >= max(3, len(numbers) / 50))


def _refuse_strays(table: Table, name: str, is_stray: np.ndarray, fault: str) -> None:
    if not is_stray.any():
        return
    first, *others = table.rows[is_stray].tolist()
    text = label(table.columns[name][is_stray.argmax()])[:60]
    more = f" (see also {rows_named(others)})" if others else ""
    raise InputError(
        f"Row {first} of {table.source.name} has {text!r} in the column {name}, {fault}{more}. "
        f"Correct it, or add --missing {shlex.quote(text)} to drop such rows, or "
        f"--ignore {shlex.quote(name)} to leave the column out."
    )
