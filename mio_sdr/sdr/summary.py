"""A fitted estimator in words."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mio_sdr.core.matrices import Floats
from mio_sdr.result import Result, Status, variable_name

if TYPE_CHECKING:
    from mio_sdr.sdr.estimator import SparseSDR

_TITLES = {"phd": "pHd", "phd-residual": "pHd on residuals"}
_FEW_VALUES = 30
_CRITERION_NAMES = {"bic": "BIC", "aic": "AIC", "ebic": "extended BIC", "cv": "cross-validation"}
NO_SIGNAL_BY_EBIC = "No signal: by the extended BIC, these variables do no better than none at all."


class Text(str):
    """A string that a notebook or the prompt shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def describe(sdr: "SparseSDR", n_response_values: int) -> Text:
    title = _TITLES.get(sdr.method, sdr.method.upper())
    count = f"{sdr.get_support().sum()} of {sdr.n_features_in_} variables"
    directions = (
        f"{sdr.n_components_}{' joint' * sdr.joint} direction{'s' * (sdr.n_components_ > 1)}"
    )
    heading = f"Sparse {title}: {count} in {directions}"
    blocks = [[heading, *_slicing(sdr, n_response_values)], _loadings(sdr)]
    if sdr.has_signal_ is False:
        blocks[0].append(NO_SIGNAL_BY_EBIC)
    for j, result in enumerate(sdr.results_):
        label = f"Direction {j + 1}: " if len(sdr.results_) > 1 else ""
        blocks.append([label + _verdict(sdr, j), *_runners_up(result)])
    return Text("\n\n".join("\n".join(block) for block in [*blocks, sdr.notes_] if block))


def importances(selected: np.ndarray, loadings: Floats) -> Floats:
    """0 for a column left out, and up to 1 for the others, in the order of their loadings.

    The scale starts at the share of columns selected. That puts each of them above the mean, which
    is the threshold of scikit-learn's `SelectFromModel`.
    """
    size, floor = np.linalg.norm(loadings, axis=0), selected.mean()
    return selected * (floor + (1 - floor) * size / (size.max() or 1))


def variable_names(sdr: "SparseSDR") -> list[str]:
    """Names for display, with no character that would steer a terminal."""
    names = getattr(sdr, "feature_names_in_", [f"x{i}" for i in range(sdr.n_features_in_)])
    return list(map(printable, names))


def printable(name: str) -> str:
    return "".join(c if c.isprintable() else " " for c in name)


def _slicing(sdr: "SparseSDR", values: int) -> list[str]:
    """Class codes look like any other numbers, so say when a few values were merged."""
    if sdr.method not in ("sir", "save", "dr") or not sdr.n_slices < values <= _FEW_VALUES:
        return []
    return [
        f"The {values} values of y were merged into {sdr.n_slices} slices. If they are classes, "
        f"use {values} slices."
    ]


def _loadings(sdr: "SparseSDR") -> list[str]:
    shown, frequencies = sdr.get_support(), sdr.selection_frequencies_
    header = ["variable"] + [f"direction {j + 1}" for j in range(sdr.n_components_)]
    if frequencies is not None:
        # A variable that often wins a resample is worth seeing even though it lost here.
        shown = shown | (frequencies >= 0.2)
        header.append("bootstrap")
    names, rows = variable_names(sdr), [header]
    for i in np.flatnonzero(shown):
        row = [names[i]] + [f"{x:.5g}" if x else "." for x in sdr.components_[:, i]]
        rows.append(row + ([] if frequencies is None else [f"{frequencies[i]:.0%}"]))
    width = max(len(row[0]) for row in rows)
    return [row[0].ljust(width) + "".join(cell.rjust(13) for cell in row[1:]) for row in rows]


def _verdict(sdr: "SparseSDR", j: int) -> str:
    result, reach = sdr.results_[j], sdr.k_proved_up_to_[j]
    size = f"k = {sdr.k_[j]}"
    if isinstance(sdr.k, str):
        size += f" by {_CRITERION_NAMES[sdr.k]}"
    if reach:
        size += " (proved over all k)" if reach == math.inf else f" (proved against k ≤ {reach})"
    proof = "proved optimal" if result.status is Status.OPTIMAL else "not proved optimal"
    return f"{size}, objective {result.objective:.6g}, {proof}"


def _runners_up(result: Result) -> list[str]:
    if len(result.best) < 2:
        return []
    return [
        f"  {objective:<10.6g} "
        + ", ".join(printable(variable_name(result.names, i)) for i in support)
        for support, objective in result.best
    ]
