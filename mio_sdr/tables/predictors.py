"""From a table as people keep it to a matrix of predictors and a response."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mio_sdr.core.validation import unknown
from mio_sdr.errors import InputError
from mio_sdr.tables.columns import MAX_LEVELS, Column, merge_spellings, read_column
from mio_sdr.tables.dates import ORDERS, to_days
from mio_sdr.tables.phrases import count, listing, rows_named
from mio_sdr.tables.table import Table, find_name, find_names

_EXPORTED_INDEX = re.compile(r"unnamed: \d+(\.\d+)?|\.\.\.1|row[._ ]?names?", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i:(.*[._ ])?id)|.*[a-z]I[dD]")
_COUNTER = re.compile(r"X|#|(?i:index|idx|row|obs|case|sample|subject|n[or]\.?|level_0)")


@dataclass(frozen=True)
class Roles:
    """What the flags say of the columns."""

    target: str
    features: Sequence[str] = ()
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    dates: str | None = None

    def __post_init__(self) -> None:
        if self.dates not in (None, *ORDERS):
            raise unknown("order in --dates:", self.dates, ORDERS)


@dataclass(frozen=True, eq=False)
class Data:
    X: pd.DataFrame  #: indexed by the rows' numbers in the file
    y: pd.Series
    variables: dict[str, list[str]]  #: for each column used, its variables in X
    left_out: dict[str, str]  #: for each column not used, the reason
    labels: pd.Series | None  #: the row labels, if the table has any


def prepare(table: Table, roles: Roles) -> Data:
    """Each step is added to the source's notes."""
    names, notes = list(table.columns), table.source.notes
    target = find_name(roles.target, names, "--target")
    asked = set(find_names(roles.features, names, "--features"))
    ignored = set(find_names(roles.ignore, names, "--ignore"))
    categorical = set(find_names(roles.categorical, names, "--categorical"))

    def read(name: str) -> Column:
        column = read_column(table, name, name in categorical)
        if column.kind == "dates" and (roles.dates or name in asked or name == target):
            days = to_days(column.values.tolist(), table.rows, roles.dates or "auto", name)
            notes.append(f"Turned the dates in {name} into days since 1970.")
            return Column(name, "numbers", days)
        return column

    def tidy(column: Column) -> Column:
        is_text = column.kind == "levels" and column.name not in categorical
        return merge_spellings(column, notes) if is_text else column

    response = tidy(read(target))
    answered = response.present
    if not answered.any():
        raise InputError(f"The target {target} has no values. Choose another --target.")
    columns, left_out = [], {}
    for name in names:
        if name == target or name in ignored or (asked and name not in asked):
            continue
        insisted = name in asked or name in categorical
        if not insisted and _is_exported_index(table, name):
            left_out[name] = "row labels"
        elif reason := _unfit(column := read(name), answered, name in asked, name in categorical):
            left_out[name] = reason
        else:
            columns.append(tidy(column))
    kept = _complete_rows([response, *columns], table)
    X, variables = _encode(columns, kept, left_out, notes)
    for reason in dict.fromkeys(left_out.values()):
        notes.append(
            f"Left out {listing([n for n in left_out if left_out[n] == reason])}: {reason}."
        )
    if not variables:
        raise InputError(
            f"{table.source.name} has no predictor beside {target}. "
            + " ".join([*notes, "Check --features, --ignore and --delimiter."])
        )
    X.index = index = pd.Index(table.rows[kept], name="row")
    y = pd.Series(response.values[kept], index, name=target)
    _check_response(y)
    first = next((name for name in left_out if left_out[name] == "row labels"), None)
    labels = pd.Series(table.columns[first][kept].tolist(), index, name=first) if first else None
    return Data(X, y, variables, left_out, labels)


def _is_exported_index(table: Table, name: str) -> bool:
    """R and pandas write their row names first, and without a name."""
    if name not in table.unnamed:
        return bool(_EXPORTED_INDEX.fullmatch(name))
    values, is_word = table.numbers.read(table.columns[name], table.rows)
    if name != next(iter(table.columns)):
        return bool(np.all(values[1:] == values[:-1] + 1))
    return bool(is_word.any() or not (np.modf(values)[0] > 0).any())


def _unfit(column: Column, answered: np.ndarray, asked: bool, categorical: bool) -> str | None:
    """Why the column cannot be a predictor. Such a column must not cost any rows."""
    values = column.values[column.present & answered]
    distinct = len(pd.unique(values))
    if distinct < 2:
        return "constant" if distinct else "no values"
    if column.kind == "dates":
        return "dates (--dates auto uses them)"
    if not asked and 2 * len(values) < answered.sum():
        return "mostly missing (--features insists)"
    if column.kind == "numbers":
        is_label = not asked and distinct == len(values) and _is_identifier(column.name, values)
        return "row labels" if is_label else None
    if distinct == len(values):
        return "row labels"
    if not categorical and distinct > min(MAX_LEVELS, max(len(values) / 2, 3)):
        return "text of many levels (--categorical insists)"
    return None


def _is_identifier(name: str, values: np.ndarray) -> bool:
    if (values % 1).any():
        return False
    counts_up = values.min() in (0, 1) and np.ptp(values) < 2 * len(values)
    return bool(_IDENTIFIER.fullmatch(name) or (_COUNTER.fullmatch(name) and counts_up))


def _complete_rows(columns: list[Column], table: Table) -> np.ndarray:
    gaps = {column.name: gap for column in columns if (gap := ~column.present).any()}
    dropped = np.any([np.zeros(len(table.rows), bool), *gaps.values()], axis=0)
    worst = sorted(gaps, key=lambda name: -gaps[name].sum())
    causes = listing([f"{name} ({gaps[name].sum():,})" for name in worst], 4)
    if (left := int((~dropped).sum())) < 3:
        remedy = f"Values are missing in {causes}; leave some out with --ignore." if gaps else ""
        raise InputError(
            f"{table.source.name} has {count(left, 'complete row')}, and a fit needs at least 3. "
            + (remedy or "Add rows.")
        )
    if gaps:
        rows = table.rows[dropped].tolist()
        table.source.notes.append(
            f"Dropped {len(rows):,} of {len(dropped):,} rows with missing values in {causes}: "
            f"{rows_named(rows)}."
        )
    return ~dropped


def _encode(
    columns: list[Column], kept: np.ndarray, left_out: dict[str, str], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Numbers as they are, and an indicator for each level but the first in sorted order."""
    encoded: dict[str, np.ndarray] = {}
    variables: dict[str, list[str]] = {}
    taken, factors = {column.name for column in columns}, []
    for column in columns:
        values = column.values[kept]
        if (values == values[0]).all():
            left_out[column.name] = "constant"
            continue
        made = {column.name: values}
        if column.kind == "levels":
            base, *levels = sorted(set(values), key=lambda level: (level.casefold(), level))
            made = {_fresh(f"{column.name}={level}", taken): values == level for level in levels}
            factors.append(f"{column.name} ({len(levels) + 1} levels, against {base!r})")
        encoded |= made
        variables[column.name] = list(made)
    if factors:
        notes.append(f"Made indicators of {listing(factors)}.")
    matrix = np.array(list(encoded.values()), dtype=np.float64).T
    return pd.DataFrame(matrix, columns=list(encoded) or None, copy=False), variables


def _fresh(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "'"
    taken.add(name)
    return name


def _check_response(y: pd.Series) -> None:
    if (distinct := y.nunique()) == 1:
        raise InputError(f"The target {y.name} is constant. Choose another --target.")
    if y.dtype.kind != "f" and distinct == len(y):
        raise InputError(
            f"The target {y.name} is text that differs in every row, such as {y.iloc[0]!r}. "
            "Choose a --target of numbers or of classes."
        )
