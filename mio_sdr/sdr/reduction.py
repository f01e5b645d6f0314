"""What every estimator has: selected columns, directions in them, and what was proved."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from mio_sdr.core.matrices import Floats
from mio_sdr.errors import NotProvedWarning
from mio_sdr.result import StoppedBy
from mio_sdr.sdr.cautions import cautions
from mio_sdr.sdr.certification.preparation import with_preparation
from mio_sdr.sdr.fitted_columns import by_column, new_rows, selected_part, selected_variables
from mio_sdr.sdr.intake import Intake, take_in
from mio_sdr.sdr.kernels.covariance import Centred
from mio_sdr.sdr.sample import counted
from mio_sdr.sdr.selection.whole_fit import Fit
from mio_sdr.sdr.shared_client import SharesClient
from mio_sdr.sdr.summary import importances

_CAUSES = {
    StoppedBy.TIME_LIMIT: "The fit ran out of time; raise time_limit to prove more. ",
    StoppedBy.NODE_LIMIT: "The fit reached its node limit. ",
    StoppedBy.INTERRUPT: "The fit was interrupted. ",
    StoppedBy.FAILURE: "The fit was cut short. ",
    None: "",
}


class Reduction(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SharesClient):
    """The base of the estimators. `SparseSDR` documents the attributes."""

    backend: str
    incomplete: str

    def transform(self, X: Any) -> Floats:
        """The reduced predictors, (variables − mean_) @ components_.T.

        Only the selected columns are read, and a DataFrame need hold no others.
        """
        values, used = self._selected_values(X)
        return (values - self.mean_[used]) @ self.components_[:, used].T

    def get_support(self, indices: bool = False) -> np.ndarray:
        """A mask of the columns selected for any direction, or their indices."""
        check_is_fitted(self)
        mask = by_column(self, np.isin(np.arange(len(self.mean_)), selected_variables(self)))
        return np.flatnonzero(mask) if indices else mask

    @property
    def feature_importances_(self) -> Floats:
        support = self.get_support()
        sizes = np.linalg.norm(self.components_ * self.scale_, axis=0)
        return importances(support, by_column(self, sizes))

    @property
    def variable_names_(self) -> np.ndarray:
        check_is_fitted(self)
        return np.array(self.preparation_.variables, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.incomplete != "refuse"
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _selected_values(self, X: Any) -> tuple[Floats, list[int]]:
        """The variables of the selected columns in these rows, and their indices."""
        check_is_fitted(self)
        part = selected_part(self)
        used = [i for name in part.names for i in self.preparation_.spans[name]]
        return new_rows(self, X, part), used

    def _take_in(self, X: Any, y: Any, weights: Any, groups: Any, basis: Any = None) -> Intake:
        # A refit that fails must not leave the old directions beside the new names.
        self.__dict__.pop("components_", None)
        return take_in(self, X, y, weights, groups, basis)

    def _keep(self, outcome: Fit, components: Floats, intake: Intake, slices: int | None) -> None:
        bootstrap, sample = outcome.bootstrap, counted(intake.sample)
        centred = Centred(sample.X, sample.weights)
        self.preparation_ = intake.preparation
        self.results_ = [choice.result for choice in outcome.choices]
        self.components_, self.n_components_ = components, len(components)
        self.mean_, self.scale_ = centred.mean, centred.spread
        self.n_bootstrap_ = bootstrap.done
        wins = by_column(self, bootstrap.counts)
        self.selection_frequencies_ = wins / bootstrap.done if bootstrap.done else None
        self.notes_, self.stopped_by_ = outcome.notes, outcome.stopped_by
        self.proved_ = not self.notes_
        self.table_warnings_ = cautions(intake, selected_variables(self), slices)
        self.table_notes_ = intake.source.notes
        self.certificate_ = outcome.certificate and with_preparation(outcome.certificate, intake)
        if outcome.shortfalls:
            warnings.warn(" ".join(outcome.shortfalls), stacklevel=3)

    def _warn_unless_proved(self) -> None:
        # Whoever asks for a heuristic knows that it proves nothing.
        if self.stopped_by_ or (self.notes_ and self.backend != "rifle"):
            message = _CAUSES[self.stopped_by_] + " ".join(self.notes_)
            warnings.warn(message, NotProvedWarning, stacklevel=3)
