"""A fit as one HTML page: no script, no other file, and users' text only ever as text."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mio_sdr import __version__
from mio_sdr.sdr import loadings, summary
from mio_sdr.sdr.prediction import account
from mio_sdr.sdr.prediction.drawing import draw_curve, draw_link, draw_plane, draw_response
from mio_sdr.sdr.summary import printable

if TYPE_CHECKING:
    from mio_sdr.sdr.prediction.estimators import Predictor

_WIDTH, _HEIGHT, _BAND = 5.2, 3.7, 0.22  # inches
_MOST_NARROW_LABEL = 14  # characters


class Picture(NamedTuple):
    caption: str
    source: str  #: a data URL
    is_wide: bool


def render(model: "Predictor", whole: bool, *further: Picture, advice: Iterable[str] = ()) -> str:
    """The page, or with ``whole`` off the part of it that goes into a notebook."""
    return _template().render(
        whole=whole,
        model=model,
        account=model.account_,
        headline=account.headline(model),
        warnings=filter(None, [model.account_.no_signal, *model.table_warnings_, *advice]),
        sections=account.sections(model),
        table=loadings.with_bootstrap(model, loadings.of_all(model)),
        runners_up=summary.runners_up(model, model.results_[0]),
        pictures=[*_pictures(model), *further],
        version=__version__,
    )


def picture(caption: str, draw: Callable[[Axes], Any], bands: tuple[str, ...] = ()) -> Picture:
    """``bands`` holds the labels along the side, for which the picture grows."""
    is_wide = max(map(len, bands), default=0) > _MOST_NARROW_LABEL
    size = _WIDTH * (1 + is_wide), max(_HEIGHT, 0.8 + _BAND * len(bands))
    image = io.BytesIO()
    with _text_as_text():
        figure = Figure(size, layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(image, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(caption, source, is_wide)


def _pictures(model: "Predictor") -> Iterator[Picture]:
    name = model.account_.responses[0]
    if (rows := model.drawn_) is not None:
        which = "the training rows"
        if len(rows) < model.account_.rows:
            which = f"{len(rows):,} of {which}"

        def response(ax: Axes) -> None:
            draw_response(ax, rows, 0, name)
            if rows.classes is None:
                draw_link(ax, model.link_)

        caption = f"The response against the first score, in {which}."
        yield picture(caption, response, rows.classes or ())
        if model.n_components_ > 1:
            caption = f"The first two scores of {which}, coloured by {name}."
            yield picture(caption, lambda ax: draw_plane(ax, rows, name))
    if (curve := model.cv_curve_) is not None and curve.errors.size > 1:
        error = "Brier score" if hasattr(model, "classes_") else "unexplained share of variance"
        caption = (
            f"The {error} in the folds that chose k and the ridge. The lowest of many errors is "
            "optimistic, so the held-out score is measured apart."
        )
        yield picture(caption, lambda ax: draw_curve(ax, curve, model.ridge_, model.k_))


@contextmanager
def _text_as_text() -> Iterator[None]:
    """The browser draws the letters, so it does not matter that Matplotlib's font lacks some."""
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "mio-sdr"}
    style |= {"axes.spines.top": False, "axes.spines.right": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


@cache
def _template() -> jinja2.Template:
    def shown(value: Any) -> Any:
        return printable(value) if type(value) is str else value

    environment = jinja2.Environment(
        autoescape=True,
        finalize=shown,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
