"""A predictive fit in words, the same in the summary, on the terminal and in the report."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mio_sdr.result import Status
from mio_sdr.sdr import loadings, summary
from mio_sdr.sdr.prediction.held_out import HeldOut
from mio_sdr.sdr.prediction.links import trends
from mio_sdr.sdr.prediction.recipe import Given, Outcome
from mio_sdr.sdr.sample import Sample
from mio_sdr.sdr.summary import printable
from mio_sdr.tables.phrases import count, listing

if TYPE_CHECKING:
    from mio_sdr.sdr.estimator import SparseSDR
    from mio_sdr.sdr.prediction.estimators import Predictor


@dataclass(frozen=True)
class Account:
    """What a fit can say of itself once its rows are gone."""

    responses: list[str]
    rows: int
    method: str
    trend: str  #: how the response moves with the first score
    no_signal: str  #: or nothing
    proved: list[str]
    not_proved: list[str]
    estimated: list[str]


class Summary(summary.Text):
    """Text that a notebook shows as the report."""

    def __new__(cls, text: str, page: Callable[[], str]) -> "Summary":
        self = super().__new__(cls, text)
        vars(self)["_repr_html_"] = page
        return self

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return summary.Text, (str.__str__(self),)


def of_recipe(
    model: "Predictor", outcome: Outcome, given: Given, scored: Sample, responses: list[str]
) -> Account:
    """``scored`` holds the training rows, with their scores as X."""
    result, setting, held_out = model.results_[0], outcome.setting, outcome.held_out
    method = "sliced inverse regression on the classes, with a logistic link"
    if scored.classes is None:
        method = "principal fitted components of y and its rank, with a smooth link"
    at = f"at k = {setting.k} and ridge {setting.ridge:g}"
    proved, not_proved = [], list(model.notes_)
    if result.status is Status.OPTIMAL:
        proved = [f"No other columns have a higher objective {at} ({result.objective:.6g})."]
    elif math.isfinite(result.bound):
        proved = [
            f"No columns have an objective above {result.bound:.6g} {at}; these reach "
            f"{result.objective:.6g}."
        ]
    estimated = [*_choices(outcome, given, model.n_components_), *outcome.caveats]
    no_signal = ""
    if held_out:
        estimated[:0] = _held_out(held_out, is_tuned=None in (given.k, given.ridge))
        if not held_out.has_signal:
            no_signal = "No signal: held out, no variable predicts clearly better than a constant."
            no_signal += " The model predicts that constant." * model.link_.is_constant
    trend = "" if model.link_.is_constant else describe_trend(scored, responses)
    return Account(responses, len(scored), method, trend, no_signal, proved, not_proved, estimated)


def of_plain_fit(sdr: "SparseSDR", scored: Sample, responses: list[str]) -> Account:
    proved, not_proved = [], list(sdr.notes_)
    for j, result in enumerate(sdr.results_):
        if result.status is Status.OPTIMAL:
            label = f"Direction {j + 1}: " * (len(sdr.results_) > 1)
            proved.append(f"{label}{summary.verdict(sdr, j)}.")
    return Account(
        responses,
        len(scored),
        f"{summary.title(sdr)}, with a {'logistic' if scored.classes else 'smooth'} link",
        describe_trend(scored, responses),
        summary.NO_SIGNAL_BY_EBIC * (sdr.has_signal_ is False),
        proved,
        not_proved,
        ["The link is fitted to the same rows. There is no held-out score; --auto gives one."],
    )


def describe_trend(scored: Sample, responses: list[str]) -> str:
    """Whether y rises or falls with each score; nothing for several classes or responses."""
    if len(responses) > 1 or len(scored.classes or ()) > 2:
        return ""
    name, score = responses[0], "the score" if scored.X.shape[1] == 1 else "the first score"
    if scored.classes:
        name = f"The chance that {name} is {scored.classes[1]}"
    covariance = np.cov(scored.X[:, 0], scored.y, aweights=scored.weights)
    # Twice the standard error of a correlation. SAVE, pHd and DR find such directions.
    if covariance[0, 1] ** 2 * len(scored) < 4 * covariance[0, 0] * covariance[1, 1]:
        return f"{name} neither rises nor falls steadily with {score}."
    return f"{name} {'rises' if trends(scored.X, scored)[0] > 0 else 'falls'} with {score}."


def _held_out(held_out: HeldOut, is_tuned: bool) -> list[str]:
    constant = "the commonest class" if held_out.metric == "accuracy" else "a constant"
    return [
        f"Held-out {held_out.metric} {held_out.score:.3f} ± {held_out.standard_error:.3f}, against "
        f"{round(held_out.constant, 3) + 0:.3f} for {constant}.",
        f"Each of {count(held_out.folds, 'fold')} was {'tuned and ' * is_tuned}fitted without its "
        "rows, by forward selection.",
    ]


def _choices(outcome: Outcome, given: Given, directions: int) -> Iterator[str]:
    setting = outcome.setting
    chosen = [f"k = {setting.k}"] * (given.k is None)
    chosen += [f"ridge {setting.ridge:g}"] * (given.ridge is None)
    if chosen:
        yield f"Cross-validation chose {listing(chosen)}."
    if directions > len(outcome.fit.choices[0].result.vectors):
        yield "A second direction in the same columns lowers the held-out error, and is used."


def headline(model: "Predictor") -> str:
    selected, total = model.get_support().sum(), count(model.n_features_in_, "column")
    return f"Selected {selected:,} of {total} to predict {listing(model.account_.responses)}."


def sections(model: "Predictor", reword: Callable[[str], str] = str) -> list[tuple[str, list[str]]]:
    """Labelled sentences, which keep what is proved apart from what is estimated.

    ``reword`` gets those that may name a parameter, and none that holds the user's text.
    """
    account = model.account_
    parts = [
        ("Proved", account.proved),
        ("Not proved", list(map(reword, account.not_proved))),
        ("Estimated", list(map(reword, account.estimated))),
        ("Score", [account.trend] * bool(account.trend)),
        ("Method", [f"{account.method[0].upper()}{account.method[1:]}."]),
    ]
    return [(label, lines) for label, lines in parts if lines]


def as_text(model: "Predictor") -> str:
    table = loadings.with_bootstrap(model, loadings.of_all(model))
    rows = [table.header, *(line.cells for line in table.lines)]
    labelled = [*sections(model), ("Table", model.table_notes_)]
    blocks = [
        [model.account_.no_signal, headline(model), *model.table_warnings_],
        [table.caption, *summary.aligned(rows)],
        summary.runners_up(model, model.results_[0]),
        [
            f"{'' if position else label:<12}{line}"
            for label, lines in labelled
            for position, line in enumerate(lines)
        ],
    ]
    return "\n\n".join("\n".join(map(printable, filter(None, one))) for one in blocks if one)
