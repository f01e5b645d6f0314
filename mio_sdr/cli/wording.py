"""Numbers and verdicts in words, the same in every command."""

import math
from collections.abc import Callable, Iterable

from rich.console import RenderableType
from rich.text import Text

from mio_sdr.cli import terminal
from mio_sdr.result import Result, relative_gap, variable_name
from mio_sdr.tables.output_files import printable

_STOPS = {
    "time_limit": "the time limit",
    "node_limit": "the node limit",
    "interrupt": "Ctrl-C",
    "failure": "a failure",
}


def number(value: float | None, digits: int = 8) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "-"
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def duration(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{max(seconds, 0.0001):.2g} s"


def headline(verdict: str, colour: str, rest: str) -> Text:
    return Text.assemble((verdict, f"bold {colour}"), " ", printable(rest))


def stopped(reason: str | None) -> str:
    return f"Stopped by {_STOPS[reason]}. " if reason else ""


def standing(objective: float, bound: float) -> str:
    if not math.isfinite(objective):
        return "none"
    if not math.isfinite(bound):
        return f"{number(objective)}, with no bound yet"
    gap = percent(relative_gap(objective, bound)) if objective else number(bound, 2)
    return f"{number(objective)} (bound {number(bound)}, gap {gap})"


def labelled(label: str, lines: Iterable[str]) -> list[tuple[str, str]]:
    """Lines for `terminal.facts` that share one label."""
    return [("" if position else label, line) for position, line in enumerate(lines)]


def runners_up(
    result: Result,
    title: str = "Best supports",
    names: Callable[[tuple[int, ...]], Iterable[str]] | None = None,
) -> RenderableType | None:
    if len(result.best) < 2:
        return None
    rows = [
        [
            str(rank),
            number(objective),
            percent(relative_gap(-result.objective, -objective)) if rank > 1 else "",
            ", ".join(
                names(support) if names else [variable_name(result.names, i) for i in support]
            ),
        ]
        for rank, (support, objective) in enumerate(result.best, 1)
    ]
    return terminal.table(["", "Objective", "Behind", "Variables"], rows, title, left=[3])
