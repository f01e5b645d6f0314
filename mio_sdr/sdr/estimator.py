"""The scikit-learn face of the package."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from mio_sdr import legacy
from mio_sdr.core.matrices import Floats
from mio_sdr.errors import InputError, NotProvedWarning
from mio_sdr.result import StoppedBy
from mio_sdr.sdr.kernels.covariance import Centred
from mio_sdr.sdr.sample import Sample, counted, read_sample, refuse_non_finite, refuse_non_numbers
from mio_sdr.sdr.selection.whole_fit import Fit, fit
from mio_sdr.sdr.settings import read_settings
from mio_sdr.sdr.shared_client import SharesClient
from mio_sdr.sdr.summary import describe, importances

_CAUSES = {
    StoppedBy.TIME_LIMIT: "The fit ran out of time; raise time_limit to prove more. ",
    StoppedBy.NODE_LIMIT: "The fit reached its node limit. ",
    StoppedBy.INTERRUPT: "The fit was interrupted. ",
    StoppedBy.FAILURE: "The fit was cut short. ",
    None: "",
}


class SparseSDR(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SharesClient):
    """Sparse sufficient dimension reduction, with a proof that the variables are the best.

    Parameters
    ----------
    method : {"sir", "pfc", "save", "phd", "phd-residual", "dr"}
    k : int, list of int, "bic", "aic", "ebic" or "cv"
        The most variables in a direction, one such number for each, or how to choose it.
    n_components : int or "auto"
        The number of directions.
    n_slices : int
        A numeric y is cut into this many slices. Text, booleans and pandas categoricals are
        classes, each a slice of its own; pass more than ``n_slices`` integer codes in that way.
    joint : bool
        Select one set of variables for all directions, instead of one direction after another.
    time_limit : float or None
        Seconds for the whole fit. When they run out it keeps the best answer and warns.
    max_k : int, optional
        The largest k that a criterion may choose, and the end of a full path.
    full_path : bool
        Prove the optimum at every size in ``path_``, not just what the choice of k needs.
    cv : int, splitter, list of (train, test) rows, or None for 5
        The folds of ``k="cv"``. A number deals the rows out in the order of y.
    basis : function of y, or array of shape (n, r), optional
        The basis of PFC.
    ridge : float
        Use B + ridge · diag(B) for the covariance B.
    shrinkage : float or "auto"
        Use (1 − shrinkage) B + shrinkage · diag(B). "auto" is Ledoit and Wolf's share.
    deflation : {"exact", "paper"}
        How a direction is taken out before the next is sought.
    include, exclude, groups, constraints
        As for `SGEP`, by column name or index. They hold for every direction.
    n_best : int
        Prove this many best supports at the chosen k; see ``results_[j].best``.
    n_bootstrap : int
        Resamples for ``selection_frequencies_``.
    random_state : int, generator or None
        Seeds the bootstrap. Nothing else is random.
    backend, threads
        As for `solve`.
    solver_options : dict, optional
        Further keywords of `solve`, such as ``rel_gap``, ``callbacks`` or ``client``.
    progress : function, optional
        Receives stage, seconds, nodes, objective, bound and gap as one record.

    Attributes
    ----------
    components_ : array of shape (d, p)
        The directions in the units of X, each with v'Bv = 1 and its largest entry positive.
    mean_, scale_ : array of shape (p,)
        The columns' means and standard deviations.
    n_components_ : int
    results_ : list of Result
        One for each direction, or one in all if they are joint. The next three match it.
    k_ : array of int
    k_proved_up_to_ : list
        Under a criterion no size up to this scores higher; infinity covers all. Otherwise None.
    path_ : list of tuples
        For each size looked at: k, support, objective, bound, criterion, proved.
    selection_frequencies_ : array of shape (p,) or None
        The share of the ``n_bootstrap_`` finished resamples that selected each variable.
    proved_ : bool
        Whether everything asked for is proved. If not, ``notes_`` says what is missing and
        ``stopped_by_`` why.
    has_signal_ : bool or None
        Under ``k="ebic"``, whether any support beats having no variable. Otherwise None.
    feature_importances_ : array of shape (p,)
        For `SelectFromModel`, which then keeps exactly the selected columns.
    """

    def __init__(
        self,
        method: str = "sir",
        k: Any = "bic",
        n_components: int | str = 1,
        n_slices: int = 5,
        joint: bool = False,
        time_limit: float | None = 30,
        *,
        max_k: int | None = None,
        full_path: bool = False,
        cv: Any = 5,
        basis: Any = None,
        ridge: float = 0.0,
        shrinkage: float | str = 0.0,
        deflation: str = "exact",
        include: Any = (),
        exclude: Any = (),
        groups: Any = None,
        constraints: Any = (),
        n_best: int = 1,
        n_bootstrap: int = 0,
        random_state: Any = 0,
        backend: str = "native",
        threads: int | None = None,
        solver_options: dict[str, Any] | None = None,
        progress: Any = None,
    ) -> None:
        self.method = method
        self.k = k
        self.n_components = n_components
        self.n_slices = n_slices
        self.joint = joint
        self.time_limit = time_limit
        self.max_k = max_k
        self.full_path = full_path
        self.cv = cv
        self.basis = basis
        self.ridge = ridge
        self.shrinkage = shrinkage
        self.deflation = deflation
        self.include = include
        self.exclude = exclude
        self.groups = groups
        self.constraints = constraints
        self.n_best = n_best
        self.n_bootstrap = n_bootstrap
        self.random_state = random_state
        self.backend = backend
        self.threads = threads
        self.solver_options = solver_options
        self.progress = progress

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Select the variables and the directions in them that explain y.

        y may hold several numeric responses as columns. A row with a ``sample_weight`` of 2 counts
        as two rows. Rows with the same label in ``groups`` are held out, and resampled, together.
        """
        settings = read_settings(self.get_params(deep=False))
        table = self._validate(X, reset=True)
        names = getattr(self, "feature_names_in_", None)
        sample = read_sample(table, y, self.basis, names, sample_weight, groups)
        self._keep(outcome := fit(sample, settings), counted(sample))
        if outcome.advice:
            warnings.warn(outcome.advice, stacklevel=2)
        # Whoever asks for a heuristic knows that it proves nothing.
        if self.stopped_by_ or (self.notes_ and self.backend != "rifle"):
            message = _CAUSES[self.stopped_by_] + " ".join(self.notes_)
            warnings.warn(message, NotProvedWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> Floats:
        """The reduced predictors, (X − mean_) @ components_.T."""
        check_is_fitted(self)
        selected = self.get_support(indices=True)
        columns = self._validate(X, reset=False)[:, selected]
        columns = columns.toarray() if hasattr(columns, "toarray") else columns
        return (columns - self.mean_[selected]) @ self.components_[:, selected].T

    def get_support(self, indices: bool = False) -> np.ndarray:
        """A mask of the columns selected for any direction, or their indices."""
        check_is_fitted(self)
        mask = np.zeros(self.n_features_in_, dtype=bool)
        mask[[i for result in self.results_ for i in result.support]] = True
        return np.flatnonzero(mask) if indices else mask

    @property
    def feature_importances_(self) -> Floats:
        return importances(self.get_support(), self.components_ * self.scale_)

    def summary(self) -> str:
        """The variables, their loadings and what was proved, as text."""
        check_is_fitted(self)
        return describe(self, self._n_response_values)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(legacy.estimator_state(state))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def _validate(self, X: Any, reset: bool) -> Any:
        refuse_non_numbers(X)
        if reset:
            # A refit that fails must not leave the old directions beside the new names.
            self.__dict__.pop("components_", None)
        try:
            table = validate_data(
                self, X, reset=reset, accept_sparse="csr", ensure_all_finite=False
            )
        except ValueError as error:
            raise InputError(str(error)) from error
        if not reset:
            refuse_non_finite(table, getattr(self, "feature_names_in_", None))
        return table

    def _keep(self, outcome: Fit, sample: Sample) -> None:
        choices, bootstrap = outcome.choices, outcome.bootstrap
        centred = Centred(sample.X, sample.weights)
        self.results_ = [choice.result for choice in choices]
        self.components_ = np.vstack([result.vectors for result in self.results_])
        self.n_components_ = len(self.components_)
        self.mean_, self.scale_ = centred.mean, centred.spread
        self.k_ = np.array([choice.k for choice in choices])
        self.k_proved_up_to_ = [choice.proved_up_to for choice in choices]
        self.path_ = [choice.path for choice in choices]
        self.n_bootstrap_ = bootstrap.done
        self.selection_frequencies_ = bootstrap.counts / bootstrap.done if bootstrap.done else None
        self.notes_, self.stopped_by_ = outcome.notes, outcome.stopped_by
        self.proved_ = not self.notes_
        self.has_signal_ = choices[0].has_signal
        self._n_response_values = 0 if sample.classes else len(np.unique(sample.y))
