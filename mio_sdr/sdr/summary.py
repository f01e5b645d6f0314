"""A fitted estimator in words."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mio_sdr.core.matrices import Floats
from mio_sdr.result import Result, Status
from mio_sdr.sdr.fitted_columns import fitted_columns, selected_variables

if TYPE_CHECKING:
    from mio_sdr.sdr.estimator import SparseSDR
    from mio_sdr.sdr.reduction import Reduction

_TITLES = {"phd": "pHd", "phd-residual": "pHd on residuals"}
CRITERION_NAMES = {"bic": "BIC", "aic": "AIC", "ebic": "extended BIC", "cv": "cross-validation"}
NO_SIGNAL_BY_EBIC = "No signal: by the extended BIC, these variables do no better than none at all."


class Text(str):
    """A string that a notebook or the prompt shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def describe(sdr: "SparseSDR") -> Text:
    count = f"{sdr.get_support().sum()} of {sdr.n_features_in_} variables"
    directions = (
        f"{sdr.n_components_}{' joint' * sdr.joint} direction{'s' * (sdr.n_components_ > 1)}"
    )
    heading = f"{title(sdr)}: {count} in {directions}"
    blocks = [[heading, *map(printable, sdr.table_warnings_)], _loadings(sdr)]
    if sdr.has_signal_ is False:
        blocks[0].append(NO_SIGNAL_BY_EBIC)
    for j, result in enumerate(sdr.results_):
        label = f"Direction {j + 1}: " if len(sdr.results_) > 1 else ""
        blocks.append([label + verdict(sdr, j), *runners_up(sdr, result)])
    blocks += [sdr.notes_, list(map(printable, sdr.table_notes_))]
    return Text("\n\n".join("\n".join(block) for block in blocks if block))


def title(sdr: "SparseSDR") -> str:
    return f"Sparse {_TITLES.get(sdr.method, sdr.method.upper())}"


def importances(selected: np.ndarray, sizes: Floats) -> Floats:
    """0 for a column left out, and up to 1 for the others, in the order of their sizes.

    The scale starts at the share of columns selected. That puts each of them above the mean, which
    is the threshold of scikit-learn's `SelectFromModel`.
    """
    floor = selected.mean()
    return selected * (floor + (1 - floor) * sizes / (sizes.max() or 1))


def printable(name: str) -> str:
    """With no character that would steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in name)


def _loadings(sdr: "SparseSDR") -> list[str]:
    selected, frequencies = set(selected_variables(sdr)), sdr.selection_frequencies_
    header = ["variable"] + [f"direction {j + 1}" for j in range(sdr.n_components_)]
    names, rows = sdr.variable_names_, [header + ["bootstrap"] * (frequencies is not None)]
    for j, column in enumerate(fitted_columns(sdr)):
        share = [] if frequencies is None else [f"{frequencies[j]:.0%}"]
        # A column that often wins a resample is worth seeing even though it lost here.
        often_wins = frequencies is not None and frequencies[j] >= 0.2
        for i in sdr.preparation_.spans.get(column, ()):
            if i in selected or often_wins:
                loadings = [f"{x:.5g}" if x else "." for x in sdr.components_[:, i]]
                rows.append([printable(names[i]), *loadings, *share])
    return aligned(rows)


def aligned(rows: list[list[str]]) -> list[str]:
    """Lines of a name and then numbers."""
    width = max(len(row[0]) for row in rows)
    lines = (row[0].ljust(width) + "".join(cell.rjust(13) for cell in row[1:]) for row in rows)
    return [line.rstrip() for line in lines]


def verdict(sdr: "SparseSDR", j: int) -> str:
    result, reach = sdr.results_[j], sdr.k_proved_up_to_[j]
    size = f"k = {sdr.k_[j]}"
    if isinstance(sdr.k, str):
        size += f" by {CRITERION_NAMES[sdr.k]}"
    if reach:
        size += " (proved over all k)" if reach == math.inf else f" (proved against k ≤ {reach})"
    proof = "proved optimal" if result.status is Status.OPTIMAL else "not proved optimal"
    return f"{size}, objective {result.objective:.6g}, {proof}"


def runners_up(sdr: "Reduction", result: Result) -> list[str]:
    if len(result.best) < 2:
        return []
    return [
        f"  {objective:<10.6g} " + ", ".join(map(printable, sdr.preparation_.columns_of(support)))
        for support, objective in result.best
    ]
