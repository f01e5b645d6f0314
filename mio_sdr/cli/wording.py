"""Numbers and verdicts in words, the same in every command."""

import math


def number(value: float | None, digits: int = 8) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "-"
    return f"{100 * share:,.0f}%" if share >= 1 else f"{100 * share:.2g}%".replace("1e+02", "100")


def duration(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
