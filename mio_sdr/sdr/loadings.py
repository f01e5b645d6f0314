"""The loadings of a fit by the user's columns, so that a factor of many levels is one entry."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from mio_sdr.core.matrices import Floats
from mio_sdr.sdr.fitted_columns import fitted_columns, selected_variables
from mio_sdr.sdr.reduction import Reduction

MOST_DIRECTIONS = 4  #: side by side; with many classes the rest would fill the screen
_MOST_LEVELS = 4  # lines under a factor


class Entry(NamedTuple):
    column: str
    name: str
    #: In each direction, the loading times the standard deviation. For a factor it is the standard
    #: deviation of its part of the score, which does not depend on which level comes first.
    standardized: Floats
    variables: list[int]  #: the weightiest first


class Line(NamedTuple):
    kind: Literal["variable", "factor", "level"]
    column: str
    cells: list[str]
    bar: float | None = None  #: from −1 to 1, in a table of one direction


class Table(NamedTuple):
    caption: str
    header: list[str]
    lines: list[Line]


def entries(model: Reduction, directions: Floats, support: Iterable[int]) -> list[Entry]:
    """The columns that the variables of ``support`` come from, the weightiest first."""
    found = (_entry(model, directions, name) for name in model.preparation_.columns_of(support))
    return sorted(found, key=lambda entry: -np.linalg.norm(entry.standardized))


def of_direction(model: Reduction, j: int) -> Table:
    """One direction's columns, with the weightiest levels under each factor."""
    direction, result = model.components_[j], model.results_[min(j, len(model.results_) - 1)]
    found = entries(model, direction[None], result.support)
    largest = abs(found[0].standardized[0]) or 1
    lines = []
    for column, name, (size,), variables in found:
        if len(variables) == 1:
            cells = [name, f"{direction[variables[0]]:.5g}", f"{size:.3f}"]
            lines.append(Line("variable", column, cells, size / largest))
        else:
            lines.append(Line("factor", column, [name, "", f"{size:.3f}"], size / largest))
            lines += (Line("level", column, one) for one in _levels(model, direction, variables))
    caption = f"Direction {j + 1}" * (model.n_components_ > 1)
    return Table(caption, ["Variable", "Loading", "Standardized"], lines)


def of_all(model: Reduction) -> Table:
    """The leading directions side by side, or the only one in full."""
    if (d := model.n_components_) == 1:
        return of_direction(model, 0)
    lines = [
        Line("variable", one.column, [one.name, *(f"{size:.3f}" for size in one.standardized)])
        for one in entries(model, model.components_[:MOST_DIRECTIONS], selected_variables(model))
    ]
    which = f"the first {MOST_DIRECTIONS} of {d}" if d > MOST_DIRECTIONS else d
    header = ["Variable", *(f"Direction {j + 1}" for j in range(min(d, MOST_DIRECTIONS)))]
    return Table(f"Standardized loadings in {which} directions", header, lines)


def with_bootstrap(model: Reduction, table: Table) -> Table:
    """The table with each column's share of the resamples, if there were any."""
    if model.selection_frequencies_ is None:
        return table
    shares = dict(zip(fitted_columns(model), model.selection_frequencies_, strict=True))
    lines = [
        Line(kind, column, [*cells, "" if kind == "level" else f"{shares[column]:.0%}"], bar)
        for kind, column, cells, bar in table.lines
    ]
    return Table(table.caption, [*table.header, "Bootstrap"], lines)


def _entry(model: Reduction, directions: Floats, column: str) -> Entry:
    span = list(model.preparation_.spans[column])
    if len(span) == 1:
        name = model.preparation_.variables[span[0]]
        return Entry(column, name, directions[:, span[0]] * model.scale_[span[0]], span)
    # The first level has no indicator: its loading is 0, and it has the rows that are left.
    shares = np.r_[max(1 - model.mean_[span].sum(), 0), model.mean_[span]]
    effects = np.pad(directions[:, span], ((0, 0), (1, 0)))
    variances = shares * (effects - (effects @ shares)[:, None]) ** 2
    order = np.argsort(-variances.sum(axis=0)[1:], kind="stable")
    name = f"{column} ({len(shares):,} levels)"
    return Entry(column, name, np.sqrt(variances.sum(axis=1)), [span[i] for i in order])


def _levels(model: Reduction, direction: Floats, variables: list[int]) -> Iterator[list[str]]:
    shown = variables[: _MOST_LEVELS - 1] if len(variables) > _MOST_LEVELS else variables
    for i in shown:
        yield [f"  {model.preparation_.variables[i]}", f"{direction[i]:.5g}", ""]
    if rest := len(variables) - len(shown):
        yield [f"  and {rest:,} more", "", ""]
