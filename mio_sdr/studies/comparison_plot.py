"""The picture of a comparison: how each run closed in on the optimum."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mio_sdr.core.validation import unknown
from mio_sdr.errors import InputError

_KEY = (("bound", "-", ""), ("incumbent", "--", ""), ("proved", "", "o"), ("not proved", "", "x"))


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
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4.5), layout="constrained")[1]
    handles = []
    for row in table[table["problem"] == problem].itertuples():
        if not traces[row.Index]:
            continue
        steps = np.array(traces[row.Index])
        seconds, objective, bound = np.where(np.isfinite(steps), steps, np.nan).T
        label = " ".join(filter(None, (row.backend, row.formulation, row.callbacks)))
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
