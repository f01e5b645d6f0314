"""What ``mio-sdr fit`` says of a fit, as data and on the screen."""

import math
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.text import Text

from mio_sdr.cli import terminal, wording
from mio_sdr.cli.library import in_flags
from mio_sdr.cli.wording import number, percent
from mio_sdr.sdr.estimator import SparseSDR
from mio_sdr.sdr.fitted_columns import selected_variables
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


def to_record(sdr: SparseSDR, data: Data, seconds: float) -> dict[str, Any]:
    """The stored format. docs/command-line.md lists its fields."""
    names, support = list(data.X.columns), selected_variables(sdr)
    supports = [result.support for result in sdr.results_]
    if len(supports) == 1:
        supports *= sdr.n_components_
    return {
        "format": "mio-sdr-fit",
        "version": 1,
        "selected": data.preparation.columns_of(support),
        "directions": [
            {names[i]: direction[i] for i in chosen}
            for direction, chosen in zip(sdr.components_, supports, strict=True)
        ],
        "means": {names[i]: sdr.mean_[i] for i in support},
        "k": sdr.k_,
        "proved": bool(sdr.proved_),
        "unproved": [in_flags(note) for note in sdr.notes_],
        "stopped_by": sdr.stopped_by_,
        "seconds": seconds,
        "source": data.source.name,
        "target": data.target,
        "method": sdr.method,
        "joint": sdr.joint,
        "rows": len(data.y),
        "left_out": dict(data.preparation.left_out),
        "notes": data.source.notes,
        "warnings": sdr.table_warnings_,
        "filled": dict(data.gaps.filled),
        "path": [
            [
                point._asdict() | {"selected": data.preparation.columns_of(point.support)}
                for point in path
            ]
            for path in sdr.path_
        ],
        "bootstrap": _bootstrap(sdr, data),
        "results": [result.to_dict() for result in sdr.results_],
    }


def show(sdr: SparseSDR, data: Data, record: dict[str, Any], with_path: bool) -> None:
    blocks: list[RenderableType | None] = [
        Group(_verdict(sdr, data, record), *_warnings(record["warnings"]))
    ]
    blocks += [
        _loadings(data, direction, _title("Direction", j, sdr.n_components_, ""))
        for j, direction in enumerate(record["directions"])
    ]
    for j, result in enumerate(sdr.results_):
        title = _title("Best supports of direction", j, len(sdr.results_), "Best supports")
        blocks.append(wording.runners_up(result, title, data.preparation.columns_of))
        if with_path:
            title = _title("Path of direction", j, len(sdr.results_), "Path")
            blocks.append(_path(record["path"][j], sdr.k_[j], sdr.k, title))
    if record["bootstrap"]:
        blocks.append(_frequencies(record["bootstrap"]))
    terminal.show(*blocks, terminal.facts(_facts(sdr, data, record)))


def _bootstrap(sdr: SparseSDR, data: Data) -> dict[str, Any] | None:
    if sdr.selection_frequencies_ is None or not sdr.n_bootstrap_:
        return None
    frequencies = dict(zip(data.preparation.names, sdr.selection_frequencies_, strict=True))
    return {"resamples": sdr.n_bootstrap_, "frequencies": frequencies}


def _title(stem: str, j: int, total: int, alone: str) -> str:
    return f"{stem} {j + 1}" if total > 1 else alone


def _verdict(sdr: SparseSDR, data: Data, record: dict[str, Any]) -> Text:
    size = f"{len(record['selected']):,} of {count(len(data.preparation.names), 'column')}"
    choice = f"Selected {size} to explain {data.target}."
    if sdr.proved_:
        return wording.headline("Proved optimal.", "green", choice)
    return wording.headline(
        "Not fully proved.", "yellow", wording.stopped(sdr.stopped_by_) + choice
    )


def _warnings(lines: list[str]) -> list[RenderableType]:
    label = terminal.plain("Warning", "bold not dim yellow")
    return [terminal.facts((label, line) for line in lines)] if lines else []


def _loadings(data: Data, direction: dict[str, float], title: str) -> RenderableType:
    per_sd = {name: loading * data.X[name].std(ddof=0) for name, loading in direction.items()}
    largest = max(map(abs, per_sd.values()), default=0) or 1
    rows = [
        (name, number(direction[name], 5), f"{per_sd[name]:.3f}", _bar(per_sd[name] / largest))
        for name in sorted(direction, key=lambda name: -abs(per_sd[name]))
    ]
    return terminal.table(["Variable", "Loading", "Standardized", ""], rows, title, left=[0, 3])


def _bar(share: float) -> Text:
    block = "■" if terminal.console().encoding.startswith("utf") else "#"
    return Text(block * math.ceil(_BAR * abs(share) - 1e-9), "cyan" if share > 0 else "magenta")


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


def _facts(sdr: SparseSDR, data: Data, record: dict[str, Any]) -> list[tuple[str, str]]:
    method = _METHODS[sdr.method] + (", joint selection" if sdr.joint else "")
    for name in "ridge", "shrinkage":
        method += f", {name} {amount}" if (amount := getattr(sdr, name)) else ""
    if sdr.n_components == "auto":
        method += f"; d = {sdr.n_components_}, chosen from the data"
    k = ", ".join(map(str, sdr.k_))
    if isinstance(sdr.k, str):
        k += f", chosen by {'cross-validation' if sdr.k == 'cv' else sdr.k.upper()}"
        k += " and proved best among all sizes" * (set(sdr.k_proved_up_to_) == {np.inf})
    levels = data.preparation.responses[0].levels
    classes = f" in {len(levels)} classes" if levels else ""
    return [
        ("Data", f"{record['source']}, {count(record['rows'], 'row')}{classes}"),
        ("Method", method),
        ("k", k),
        *wording.labelled(
            "Objective", (wording.standing(r.objective, r.bound) for r in sdr.results_)
        ),
        ("Search", f"{wording.duration(record['seconds'])} on the {sdr.backend} backend"),
        *wording.labelled("Not proved", record["unproved"]),
        *wording.labelled("Notes", record["notes"]),
    ]
