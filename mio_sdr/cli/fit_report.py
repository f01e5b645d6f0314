"""What ``mio-sdr fit`` says of a fit, on the screen."""

import math
from itertools import chain
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from mio_sdr.cli import terminal, wording
from mio_sdr.cli.library import in_flags
from mio_sdr.cli.wording import number, percent
from mio_sdr.sdr import loadings
from mio_sdr.sdr.estimator import SparseSDR
from mio_sdr.sdr.prediction import account
from mio_sdr.sdr.prediction.estimators import Predictor
from mio_sdr.sdr.summary import CRITERION_NAMES, NO_SIGNAL_BY_EBIC
from mio_sdr.tables.phrases import count
from mio_sdr.tables.predictors import Data

_BAR = 16
_METHODS = {
    "sir": "sliced inverse regression",
    "pfc": "principal fitted components",
    "save": "sliced average variance estimation",
    "phd": "principal Hessian directions",
    "phd-residual": "principal Hessian directions of the residuals",
    "dr": "directional regression",
}


def show(sdr: SparseSDR | Predictor, data: Data, record: dict[str, Any], with_path: bool) -> None:
    blocks: list[RenderableType | None] = [Group(_verdict(sdr, data, record), *_warnings(record))]
    if isinstance(sdr, Predictor):
        blocks.append(_loadings(loadings.of_all(sdr)))
    else:
        blocks += (_loadings(loadings.of_direction(sdr, j)) for j in range(sdr.n_components_))
    for j, result in enumerate(sdr.results_):
        title = _title("Best supports of direction", j, len(sdr.results_), "Best supports")
        blocks.append(wording.runners_up(result, title, data.preparation.columns_of))
        if with_path and isinstance(sdr, Predictor):
            blocks.append(_curve(sdr))
        elif with_path:
            title = _title("Path of direction", j, len(sdr.results_), "Path")
            blocks.append(_path(record["path"][j], record["k"][j], sdr.k, title))
    if record["bootstrap"]:
        blocks.append(_frequencies(record["bootstrap"]))
    terminal.show(*blocks, terminal.facts(_facts(sdr, data, record)))


def _title(stem: str, j: int, total: int, alone: str) -> str:
    return f"{stem} {j + 1}" if total > 1 else alone


def _verdict(sdr: SparseSDR | Predictor, data: Data, record: dict[str, Any]) -> Text:
    size = f"{len(record['selected']):,} of {count(len(data.preparation.names), 'column')}"
    choice = f"Selected {size} to {'predict' if record['auto'] else 'explain'} {data.target}."
    if record["has_signal"] is False:
        reason = sdr.account_.no_signal if record["auto"] else NO_SIGNAL_BY_EBIC
        verdict, _, rest = reason.partition(": ")
        return wording.headline(f"{verdict}:", "yellow", f"{rest} {choice}")
    if sdr.proved_:
        return wording.headline("Proved optimal.", "green", choice)
    return wording.headline(
        "Not fully proved.", "yellow", wording.stopped(sdr.stopped_by_) + choice
    )


def _warnings(record: dict[str, Any]) -> list[RenderableType]:
    kinds = ("Warning", record["warnings"]), ("Advice", record["advice"])
    lines = [
        (terminal.plain(kind, "bold not dim yellow"), one) for kind, ones in kinds for one in ones
    ]
    return [terminal.facts(lines)] if lines else []


def _loadings(table: loadings.Table) -> RenderableType:
    rows = []
    for kind, _, cells, bar in table.lines:
        row = [terminal.plain(cell, "dim" * (kind == "level")) for cell in cells]
        rows.append(row if bar is None else [*row, _bar(bar, is_signed=kind != "factor")])
    bars = [""] * (table.lines[0].bar is not None)
    return terminal.table(table.header + bars, rows, table.caption, left=[0, len(table.header)])


def _bar(share: float, is_signed: bool = True) -> Text:
    block = "■" if terminal.console().encoding.startswith("utf") else "#"
    colour = "cyan" if share > 0 else "magenta"
    return Text(block * math.ceil(_BAR * abs(share) - 1e-9), colour * is_signed)


def _path(points: list[dict[str, Any]], chosen: int, rule: Any, title: str) -> RenderableType:
    rows = []
    before: list[str] = []
    for point in points:
        now = point["selected"]
        change = [f"+{name}" for name in now if name not in before]
        change += [f"-{name}" for name in before if name not in now]
        gap = "proved" if point["proved"] else f"at most {number(point['bound'], 5)}"
        cells = [str(point["k"]), number(point["objective"], 6), gap, number(point["criterion"], 5)]
        cells += [", ".join(change), "chosen" * int(point["k"] == chosen)]
        rows.append([terminal.plain(cell, "bold" * int(point["k"] == chosen)) for cell in cells])
        before = now
    criterion = rule.upper() if isinstance(rule, str) else "BIC"
    columns = ["k", "Objective", "Optimum", criterion, "Change", ""]
    return terminal.table(columns, rows, title, left=[2, 4, 5])


def _curve(model: Predictor) -> RenderableType:
    curve = model.cv_curve_
    rows = [
        [str(k), *(f"{error:.4f}" for error in errors), "chosen" * int(k == model.k_)]
        for k, errors in zip(curve.sizes, curve.errors.T, strict=True)
    ]
    columns = ["k", *(f"Ridge {ridge:g}" for ridge in curve.ridges), ""]
    return terminal.table(columns, rows, "Cross-validated error", left=0)


def _frequencies(bootstrap: dict[str, Any]) -> RenderableType:
    ranked = sorted(bootstrap["frequencies"].items(), key=lambda pair: -pair[1])
    shown = [pair for rank, pair in enumerate(ranked) if pair[1] > (0.5 if rank >= 20 else 0)]
    rows = [[name, percent(share), _bar(share)] for name, share in shown]
    if rest := ranked[len(shown) :]:
        rows.append(
            [count(len(rest), "other"), f"<= {percent(rest[0][1])}" if rest[0][1] else "0%", ""]
        )
    title = f"Selection in {count(bootstrap['resamples'], 'bootstrap resample')}"
    return terminal.table(["Column", "Share", ""], rows, title, left=[0, 2])


def _facts(sdr: SparseSDR | Predictor, data: Data, record: dict[str, Any]) -> list[tuple[str, str]]:
    levels = getattr(sdr, "classes_", data.preparation.responses[0].levels)
    rows = count(record["rows"], "row") + (f" in {len(levels)} classes" if len(levels) else "")
    rows += f", weighted by {name}" if (name := data.preparation.weights) else ""
    source = "Data", f"{record['source']}, {rows}"
    search = "Search", f"{wording.duration(record['seconds'])} on the {sdr.backend} backend"
    notes = wording.labelled("Notes", record["notes"])
    if isinstance(sdr, Predictor):
        said = (wording.labelled(label, lines) for label, lines in account.sections(sdr, in_flags))
        return [*chain(*said), source, search, *notes]
    unproved = wording.labelled("Not proved", record["unproved"])
    return [source, *_settings(sdr, record), search, *unproved, *notes]


def _settings(sdr: SparseSDR, record: dict[str, Any]) -> list[tuple[str, str]]:
    method = _METHODS[sdr.method] + (", joint selection" if sdr.joint else "")
    for name in "ridge", "shrinkage":
        method += f", {name} {amount}" if (amount := getattr(sdr, name)) else ""
    if sdr.n_components == "auto":
        method += f"; d = {sdr.n_components_}, chosen from the data"
    k = ", ".join(map(str, sdr.k_))
    if isinstance(sdr.k, str):
        k += f", chosen by {CRITERION_NAMES[sdr.k]}"
        k += " and proved best among all sizes" * (set(sdr.k_proved_up_to_) == {np.inf})
    return [
        ("Method", method),
        ("k", k),
        *wording.labelled(
            "Objective", (wording.standing(r.objective, r.bound) for r in sdr.results_)
        ),
        *wording.labelled("Score", filter(None, [record["trend"]])),
    ]
