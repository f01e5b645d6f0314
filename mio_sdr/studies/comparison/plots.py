"""The pictures of a comparison: how each run closed in, and how the solvers rank."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from mio_sdr.core.validation import unknown
from mio_sdr.errors import InputError
from mio_sdr.studies.comparison.summary import by_solver
from mio_sdr.studies.comparison.ways import solver_label

_KEY = (("bound", "-", ""), ("incumbent", "--", ""), ("proved", "", "o"), ("not proved", "", "x"))
_STYLES = ("-", "--", "-.", ":")  # so that lines that coincide stay visible


def convergence(table: pd.DataFrame, problem: str | None = None, ax: Axes | None = None) -> Axes:
    """Each run's bound (solid) and incumbent (dashed) against time. A dot marks a proof.

    Parameters
    ----------
    table : DataFrame
        What `compare` returned, or some of its rows with their index.
    problem : str, optional
        The label of the problem to show; by default the first.
    """
    traces = getattr(table, "attrs", {}).get("traces")
    if not traces or table.empty or not table.index.isin(range(len(traces))).all():
        raise InputError(
            "This table holds no traces. Pass what compare returned, not a saved copy."
        )
    problem = table["problem"].iloc[0] if problem is None else problem
    if not (table["problem"] == problem).any():
        raise unknown("problem", problem, table["problem"].unique())
    ax = ax or _new_axes()
    handles = []
    for row in table[table["problem"] == problem].itertuples():
        if not traces[row.Index]:
            continue
        steps = np.array(traces[row.Index])
        seconds, objective, bound = np.where(np.isfinite(steps), steps, np.nan).T
        label = solver_label(row.backend, row.formulation, row.callbacks)
        (line,) = ax.step(seconds, bound, where="post", label=label)
        ax.step(seconds, objective, "--", where="post", color=line.get_color(), linewidth=1)
        ax.plot(
            seconds[-1],
            objective[-1],
            "o" if row.status == "optimal" else "x",
            color=line.get_color(),
        )
        handles.append(line)
    if handles:
        ax.set_xscale("log")
    for name, style, marker in _KEY:
        handles.append(Line2D([], [], color="k", label=name, ls=style, marker=marker))
    legend = ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel="seconds", ylabel="objective")
    for text in ax.set_title(str(problem)), *legend.get_texts():
        text.set_parse_math(False)
    return ax


def profile(table: pd.DataFrame, measure: str = "seconds", ax: Axes | None = None) -> Axes:
    """Dolan and Moré's performance profile: the share of problems proved within τ times the best.

    A line starts at the share on which its solver is the best, and ends at the share it proves.

    Parameters
    ----------
    table : DataFrame
        What `compare` returned, some of its rows, or a saved copy.
    measure : {"seconds", "nodes"}
    """
    cost = by_solver(table, measure, proved_only=True).clip(lower=1 if measure == "nodes" else 1e-6)
    ratios = cost.div(cost.min(axis=1), axis=0)
    end = 2 * np.nanmax(ratios.to_numpy(), initial=2)
    ax = ax or _new_axes()
    lines = []
    for position, (solver, column) in enumerate(ratios.items()):
        steps = np.unique([1, *column.dropna(), end])
        shares = [(column <= step).mean() for step in steps]
        style = _STYLES[position % len(_STYLES)]
        lines += ax.step(steps, shares, style, where="post", label=solver)
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02))
    ax.set(xlabel=f"{measure}, as a multiple of the best solver's")
    ax.set(ylabel=f"problems proved, of {len(cost)}")
    plain = FuncFormatter(lambda ratio, _: f"{ratio:,.0f}")
    ax.xaxis.set_major_formatter(plain)
    ax.xaxis.set_minor_formatter(plain if end < 20 else NullFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend = ax.legend(handles=lines, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def _new_axes() -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
