"""The drawings that the plots and the report share. Each fills the axes that it is given."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mio_sdr.sdr.prediction.links import Link
from mio_sdr.sdr.prediction.tuning import Curve
from mio_sdr.sdr.sample import Sample
from mio_sdr.sdr.summary import printable

#: A name such as "cost in $ per $1,000" must not be read as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_MOST_NAMED = 12  # classes in one plane


def label(name: str, most: int = 40) -> str:
    """Long names lose their middle: those of one table often differ only at the end."""
    name, tail = printable(name), most // 3
    return name if len(name) <= most else f"{name[: most - tail - 1]}…{name[-tail:]}"


def draw_response(ax: Axes, scored: Sample, component: int, name: Any, most_bands: int = 0) -> None:
    """y against a score, which ``scored`` holds as its X. Classes, or a few values, get bands."""
    scores, height, colour = scored.X[:, component], scored.y, None
    values, codes = np.unique(scored.y, return_inverse=True)
    if scored.y.ndim > 1:
        for j, one in enumerate(scored.y.T):
            _scatter(ax, scores, one / (one.std() or 1), label=f"response {j + 1}")
        ax.legend(fontsize="small")
        name = "response per standard deviation"
    else:
        if scored.classes or len(values) <= most_bands:
            height = codes + np.random.default_rng(0).uniform(-0.25, 0.25, len(codes))
            colour = [f"C{code % 10}" for code in codes]
            names = [scored.classes[int(v)] if scored.classes else f"{v:g}" for v in values]
            ax.set_yticks(range(len(names)), list(map(label, names)), **PLAIN)
        _scatter(ax, scores, height, c=colour)
    ax.set_xlabel(f"reduced predictor {component + 1}")
    ax.set_ylabel(label(name) if isinstance(name, str) else "response", **PLAIN)


def draw_link(ax: Axes, link: Link) -> None:
    """The prediction as a curve, if it is one."""
    if len(link.low) == link.coefficients.shape[1] == 1:
        scores = np.linspace(link.low, link.high, 200)
        ax.plot(scores, link(scores), color="C1", label="prediction")
        ax.legend(fontsize="small")


def draw_plane(ax: Axes, scored: Sample, name: str) -> None:
    """The first two scores. Colour shows y, and a class's name stands at its centre."""
    first, second = scored.X[:, :2].T
    if scored.classes is None:
        points = _scatter(ax, first, second, c=scored.responses[0].y)
        ax.figure.colorbar(points, ax=ax).set_label(label(name), **PLAIN)
    else:
        codes = scored.y.astype(int)
        _scatter(ax, first, second, c=[f"C{code % 10}" for code in codes])
        present = np.unique(codes)
        halo = [patheffects.withStroke(linewidth=3, foreground="white")]
        style = {"ha": "center", "va": "center", "size": 9, "path_effects": halo, **PLAIN}
        for code in present if len(present) <= _MOST_NAMED else ():
            x, y = np.median(scored.X[codes == code, :2], axis=0)
            ax.text(x, y, label(scored.classes[code], 18), clip_on=True, **style)
    ax.set(xlabel="reduced predictor 1", ylabel="reduced predictor 2")


def draw_curve(ax: Axes, curve: Curve, ridge: float, k: int) -> None:
    """The cross-validated error against k, with a line for each ridge and the choice ringed."""
    for one, errors in zip(curve.ridges, curve.errors, strict=True):
        width, strength = (2.2, 1) if one == ridge else (1, 0.7)
        ax.plot(curve.sizes, errors, ".-", lw=width, alpha=strength, label=f"ridge {one:g}")
    chosen = curve.errors[curve.ridges.index(ridge), curve.sizes.tolist().index(k)]
    ax.plot(k, chosen, "o", color="k", ms=11, markerfacecolor="none", label=f"chosen: k = {k}")
    # One ridge that overfits wildly must not flatten the rest.
    least, usual = curve.errors.min(), np.median(curve.errors)
    if curve.errors.max() > (top := 2 * max(usual, curve.errors[:, 0].min()) - least) > least:
        ax.set_ylim(least - 0.05 * (top - least), top)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="k", ylabel="cross-validated error")
    ax.legend(fontsize="small")


def _scatter(ax: Axes, x: Any, y: Any, **style: Any) -> Any:
    size = float(np.clip(6000 / len(x), 3, 20))
    return ax.scatter(x, y, s=size, alpha=0.6, linewidths=0, **style)
