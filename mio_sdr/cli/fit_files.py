"""The files that ``mio-sdr fit`` saves, and the model that predicts for two of them."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mio_sdr.cli import outputs
from mio_sdr.core.storage import write_atomically
from mio_sdr.sdr.estimator import SparseSDR
from mio_sdr.sdr.fitted_columns import selected_variables
from mio_sdr.sdr.prediction.estimators import Predictor, SparseSDRClassifier, SparseSDRRegressor
from mio_sdr.tables.output_files import write_csv
from mio_sdr.tables.predictors import Data


@dataclass(frozen=True)
class Files:
    """Each is named after its flag."""

    output: Path | None
    scores: Path | None
    plot: Path | None
    save: Path | None
    report: Path | None
    certificate: Path | None

    @property
    def by_flag(self) -> dict[str, Path | None]:
        return {f"--{name}": path for name, path in vars(self).items()}

    def write(self, sdr: SparseSDR | Predictor, data: Data, record: dict[str, Any]) -> None:
        if self.output:
            support = selected_variables(sdr)
            loadings = outputs.loadings_table(data.X.columns[support], sdr.components_[:, support])
            outputs.save_answer(self.output, record, loadings)
        if self.scores:
            reduced = scores_table(sdr.transform(data), data.X.index)
            parts = data.X.index.to_series(), data.labels, reduced, data.y
            write_csv(self.scores, pd.concat(parts, axis=1))
            outputs.announce(self.scores, "scores")
        if self.save or self.report:
            model = sdr
            if isinstance(sdr, SparseSDR):
                model = predictor_for(data).linked(sdr, data, response(data), data.weights)
            if self.save:
                model.save(self.save)
                outputs.announce(self.save, "model")
            if self.report:
                write_atomically(self.report, _page(model, sdr, record["advice"]).encode())
                outputs.announce(self.report, "report")
        if self.plot:
            from matplotlib.figure import Figure

            from mio_sdr import plots

            outputs.save_figure(self.plot, plots.overview(sdr, data, data.y, figure=Figure()))
        if self.certificate and sdr.certificate_:
            sdr.certificate_.save(self.certificate)
            outputs.announce(self.certificate, "certificate")


def predictor_for(data: Data) -> type[Predictor]:
    has_classes = data.preparation.responses[0].levels or _has_two_codes(data)
    return SparseSDRClassifier if has_classes else SparseSDRRegressor


def response(data: Data) -> pd.Series | pd.DataFrame:
    """y for a predictor, which should answer 1 where the table has 1, and not 1.0."""
    return data.y.astype(np.int64) if _has_two_codes(data) else data.y


def scores_table(scores: np.ndarray, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(scores, index, [f"direction_{j + 1}" for j in range(scores.shape[1])])


def _has_two_codes(data: Data) -> bool:
    """Two whole numbers, such as 0 and 1, are classes."""
    y = data.y
    if y.ndim > 1 or y.dtype.kind != "f":
        return False
    return y.nunique() == 2 and not (y % 1).any() and y.abs().max() < 2**53


def _page(model: Predictor, sdr: SparseSDR | Predictor, advice: list[str]) -> str:
    """A plain fit has the path of its criterion in place of a cross-validation curve."""
    from mio_sdr import plots
    from mio_sdr.sdr.prediction.report import picture, render

    caption = "The best objective at each k, and the criterion that weighs it against k."
    paths = range(len(sdr.path_) if isinstance(sdr, SparseSDR) else 0)
    pictures = (picture(caption, partial(plots.path, sdr, j)) for j in paths)
    return render(model, True, *pictures, advice=advice)
