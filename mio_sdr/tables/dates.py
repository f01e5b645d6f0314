"""Dates as days since 1970."""

import re
import warnings

import numpy as np
import pandas as pd

from mio_sdr.core.matrices import Floats
from mio_sdr.errors import InputError

ORDERS = "auto", "dmy", "mdy"

_MONTH = (
    "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
)
_TIME = r"(?:[T ,]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_YEAR_LAST = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](?:\d{{4}}|\d\d){_TIME}", re.IGNORECASE)
_UNAMBIGUOUS = re.compile(
    rf"(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d\d-(?:0\d|1[0-2])"
    rf"|(?:\d\d?[- ]?)?{_MONTH}[- ]?\d{{4}}|\d\d?[- ]{_MONTH}[- ]\d\d"
    rf"|{_MONTH} \d\d?,? \d{{4}}){_TIME}",
    re.IGNORECASE,
)


def is_date(text: str) -> bool:
    return bool(_UNAMBIGUOUS.fullmatch(text) or _YEAR_LAST.fullmatch(text))


def to_days(texts: list[str | None], rows: np.ndarray, order: str, column: str) -> Floats:
    """NaN where the text is None. With the order "auto", a day above 12 must settle it."""
    pairs = {text: match for text in texts if text and (match := _YEAR_LAST.fullmatch(text))}
    if order == "auto" and pairs:
        fitting = [one for one in ORDERS[1:] if all(_fits(m, one) for m in pairs.values())]
        if len(fitting) != 1:
            raise InputError(
                f"The dates in {column}, such as {next(iter(pairs))!r}, do not show whether the "
                "day or the month comes first. Say --dates dmy or --dates mdy."
            )
        order = fitting[0]
    days = np.full(len(texts), np.nan)
    for i, text in enumerate(texts):
        if text is None:
            continue
        # pandas would swap a day and a month that do not fit, without a word.
        if is_date(text) and (text not in pairs or _fits(pairs[text], order)):
            days[i] = _days(text, day_first=text in pairs and order == "dmy")
        if np.isnan(days[i]):
            raise InputError(
                f"{text!r} in row {rows[i]} is not a date like the rest of {column}. Correct it, "
                f"check --dates, or add --missing {text!r}."
            )
    return days


def _fits(date: re.Match[str], order: str) -> bool:
    return int(date[2 if order == "dmy" else 1]) <= 12


def _days(text: str, day_first: bool) -> float:
    try:
        with warnings.catch_warnings(action="ignore"):
            moment = pd.to_datetime(text, format="mixed", dayfirst=day_first, utc=True)
        return moment.timestamp() / 86400
    except (ValueError, OverflowError):
        return np.nan
