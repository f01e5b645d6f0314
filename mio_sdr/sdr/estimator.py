"""`SparseSDR`: the paper's estimator, as a scikit-learn transformer."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from mio_sdr import legacy
from mio_sdr.sdr.fitted_columns import fitted_columns
from mio_sdr.sdr.intake import as_it_is
from mio_sdr.sdr.reduction import Reduction
from mio_sdr.sdr.selection.whole_fit import fit
from mio_sdr.sdr.settings import read_settings
from mio_sdr.sdr.summary import describe


class SparseSDR(Reduction):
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
    basis : function of y, array of shape (n, r), or "rank", optional
        The basis of PFC. "rank" is y and its rank.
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
    incomplete : {"refuse", "auto", "drop", "fill"}
        What to do about gaps. "auto" drops their rows if those are at most 5%, and else fills them.
    certify : bool
        Keep a proof of the whole fit in ``certificate_``.

    Attributes
    ----------
    variable_names_ : array of shape (p,)
        The variables: a column of numbers is one, and a factor has one for each level but its
        first. ``preparation_`` makes them from the columns.
    table_notes_, table_warnings_ : list of str
        What was done to the table, and what in it could change the meaning of the fit.
    components_ : array of shape (d, p)
        The directions in the units of X, each with v'Bv = 1 and its largest entry positive.
    mean_, scale_ : array of shape (p,)
        The variables' means and standard deviations.
    n_components_ : int
    results_ : list of Result
        One for each direction, or one in all if they are joint. The next three match it.
    k_ : array of int
    k_proved_up_to_ : list
        Under a criterion no size up to this scores higher; infinity covers all. Otherwise None.
    path_ : list of tuples
        For each size looked at: k, support, objective, bound, criterion, proved.
    selection_frequencies_ : array of shape (n_features_in_,) or None
        The share of the ``n_bootstrap_`` finished resamples that selected each column.
    proved_ : bool
        Whether everything asked for is proved. If not, ``notes_`` says what is missing and
        ``stopped_by_`` why.
    has_signal_ : bool or None
        Under ``k="ebic"``, whether any support beats having no variable. Otherwise None.
    certificate_ : object or None
        With ``certify``. Its ``save(path)`` writes a file for `verify_fit` and ``mio-sdr verify``.
    feature_importances_ : array of shape (n_features_in_,)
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
        incomplete: str = "refuse",
        certify: bool = False,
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
        self.incomplete = incomplete
        self.certify = certify

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Select the variables and the directions in them that explain y.

        y may hold several numeric responses as columns. A row with a ``sample_weight`` of 2 counts
        as two rows. Rows with the same label in ``groups`` are held out, and resampled, together.
        """
        settings = read_settings(self.get_params(deep=False))
        intake = self._take_in(X, y, sample_weight, groups, self.basis)
        outcome = fit(intake.sample, replace(settings, rules=intake.rules))
        choices = outcome.choices
        slices = self.n_slices if self.method in ("sir", "save", "dr") else None
        self._keep(outcome, np.vstack([one.result.vectors for one in choices]), intake, slices)
        self.k_ = np.array([choice.k for choice in choices])
        self.k_proved_up_to_ = [choice.proved_up_to for choice in choices]
        self.path_ = [choice.path for choice in choices]
        self.has_signal_ = choices[0].has_signal
        if outcome.advice:
            warnings.warn(outcome.advice, stacklevel=2)
        self._warn_unless_proved()
        return self

    def summary(self) -> str:
        """The variables, their loadings and what was proved, as text."""
        check_is_fitted(self)
        return describe(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(legacy.estimator_state(state))
        if "components_" in state and "preparation_" not in state:
            self.preparation_ = as_it_is(fitted_columns(self))
