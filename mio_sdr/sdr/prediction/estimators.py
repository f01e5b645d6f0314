"""`SparseSDRRegressor` and `SparseSDRClassifier`: the recipe as scikit-learn estimators."""

import time
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from mio_sdr.core.matrices import Floats
from mio_sdr.core.storage import FilePath, write_atomically
from mio_sdr.core.validation import non_negative, whole_number
from mio_sdr.errors import InputError
from mio_sdr.sdr.estimator import SparseSDR
from mio_sdr.sdr.fitted_columns import selected_variables
from mio_sdr.sdr.intake import Intake
from mio_sdr.sdr.prediction import account, model_file
from mio_sdr.sdr.prediction.labels import read_labels
from mio_sdr.sdr.prediction.links import Link, fences, fit_link
from mio_sdr.sdr.prediction.plan import effective, thinned
from mio_sdr.sdr.prediction.recipe import Given, follow
from mio_sdr.sdr.reduction import Reduction
from mio_sdr.sdr.sample import Sample, counted
from mio_sdr.sdr.settings import read_settings

_MOST_DRAWN = 1500  # rows whose scores are kept for the report


class Predictor(Reduction):
    """
    Cross-validation chooses k and the ridge, the best k columns are then proved, and a link is
    fitted from the directions in them to y. docs/prediction.md has the method.

    Parameters
    ----------
    k : int or "auto"
        The most columns. A factor, or a group, counts once.
    ridge : float or "auto"
        Use B + ridge · diag(B) for the covariance B.
    n_components : int or "auto"
        The number of directions. "auto" is one fewer than the classes, or one for each numeric
        response; a single response gets a second if that lowers the held-out error.
    time_limit : float or None
        Seconds for the whole fit. When they run out it keeps the best answer and warns.
    max_k : int, optional
        The largest k to try. By default 30, or 100 if the error still falls there, and at most a
        third of the rows.
    cv : int, splitter, or list of (train, test) rows
        The folds. A number deals the rows out in the order of y.
    incomplete : {"auto", "drop", "fill", "refuse"}
    include, exclude, groups, constraints, n_best, n_bootstrap, random_state
    backend, threads, solver_options, progress, certify
        As for `SparseSDR`.

    Attributes
    ----------
    k_, ridge_ : int, float
        What was used. Unless they were given they are estimates.
    proved_ : bool
        Whether no other support is better at that k and ridge. ``results_[0].gap`` is the gap.
    held_out_ : record or None
        ``metric``, ``score``, ``standard_error`` and a constant prediction's score ``constant``,
        by nested cross-validation. None if there was no time.
    has_signal_ : bool or None
        Whether the held-out rows are predicted clearly better than by the constant.
    cv_curve_ : record
        The ``errors`` of each of the ``ridges`` and ``sizes``.
    components_ : array of shape (d, p)
        The directions, turned so that a numeric response rises with its score.
    certificate_ : object or None
        With ``certify``, a proof of the support at ``k_`` and ``ridge_``; see `verify_fit`.
    mean_, scale_, results_, notes_, stopped_by_, feature_importances_, selection_frequencies_
        As for `SparseSDR`.
    """

    link_: Link
    account_: account.Account
    drawn_: Sample | None  #: some training rows, with their scores as X. A saved model has none.

    def __init__(
        self,
        k: int | str = "auto",
        ridge: float | str = "auto",
        *,
        n_components: int | str = "auto",
        time_limit: float | None = 30,
        max_k: int | None = None,
        cv: Any = 5,
        incomplete: str = "auto",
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
        certify: bool = False,
    ) -> None:
        self.k = k
        self.ridge = ridge
        self.n_components = n_components
        self.time_limit = time_limit
        self.max_k = max_k
        self.cv = cv
        self.incomplete = incomplete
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
        self.certify = certify

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Tune, select and link.

        A row with a ``sample_weight`` of 2 counts as two rows. Rows with the same label in
        ``groups`` are held out together.
        """
        started = time.perf_counter()
        given = Given(
            _unless_auto(self.k, "k", whole_number),
            _unless_auto(self.ridge, "ridge", non_negative),
            _unless_auto(self.n_components, "n_components", whole_number),
        )
        fixed = {"k": given.k or 1, "ridge": given.ridge or 0.0}
        settings = read_settings(SparseSDR().get_params() | self.get_params(deep=False) | fixed)
        intake = self._read(X, y, sample_weight, groups)
        outcome = follow(intake.sample, replace(settings, rules=intake.rules), given, started)
        self._keep(outcome.fit, outcome.components, intake, None)
        self.k_, self.ridge_, self.link_ = outcome.setting.k, outcome.setting.ridge, outcome.link
        if self.certificate_:
            tuned = {"k": given.k, "ridge": given.ridge, "n_components": given.directions}
            estimated = tuple(name for name, value in tuned.items() if value is None)
            self.certificate_ = replace(self.certificate_, estimated=estimated)
        self.cv_curve_: Any = outcome.curve
        self.held_out_: Any = outcome.held_out
        self.has_signal_ = outcome.held_out and outcome.held_out.has_signal
        scored = self._keep_rows(intake.sample)
        self.account_ = account.of_recipe(self, outcome, given, scored, list(intake.responses))
        self._warn_unless_proved()
        return self

    @classmethod
    def linked(cls, sdr: SparseSDR, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A model that predicts from the directions of a fitted `SparseSDR`, given its rows."""
        check_is_fitted(sdr)
        model = cls()
        shared = model.get_params().keys() - {"k", "n_components"}
        model.set_params(**{name: getattr(sdr, name) for name in shared})
        intake = model._read(X, y, sample_weight, None)
        if intake.preparation.variables != sdr.preparation_.variables:
            raise InputError("X has other columns or levels than sdr was fitted on. Pass the same.")
        model.__dict__.update({name: getattr(sdr, name) for name in model_file.OF_ANY_FIT})
        scored = model._keep_rows(intake.sample)
        model.k_, model.ridge_ = int(sdr.get_support().sum()), float(sdr.ridge)
        model.link_ = fit_link((rows := effective(scored)).X, rows)
        model.cv_curve_ = model.held_out_ = None
        model.certificate_ = sdr.certificate_
        model.has_signal_ = sdr.has_signal_
        model.account_ = account.of_plain_fit(sdr, scored, list(intake.responses))
        return model

    def summary(self) -> str:
        """The variables, what is proved and what is estimated. A notebook shows it with plots."""
        check_is_fitted(self)
        return account.Summary(account.as_text(self), self._page)

    def save(self, path: FilePath) -> None:
        """Write the model as JSON, for `load` and ``mio-sdr predict``. It holds no training row."""
        check_is_fitted(self)
        model_file.write(path, self)

    def save_report(self, path: FilePath) -> None:
        """Write the summary and the plots as one HTML page that needs no other file."""
        check_is_fitted(self)
        write_atomically(path, self._page(whole=True).encode())

    def _page(self, whole: bool = False) -> str:
        from mio_sdr.sdr.prediction.report import render  # which loads Matplotlib

        return render(self, whole)

    def _repr_html_inner(self) -> str:
        """scikit-learn's hook for notebooks."""
        return self._page() if self.__sklearn_is_fitted__() else super()._repr_html_inner()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        html = {"text/html": self._repr_html_()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self)} | html

    def _read(self, X: Any, y: Any, weights: Any, groups: Any) -> Intake:
        raise NotImplementedError

    def _outputs(self, X: Any) -> Floats:
        """The link's responses or logits."""
        values, used = self._selected_values(X)
        fenced = np.clip(values, *self.fences_[:, used])
        return self.link_((fenced - self.mean_[used]) @ self.components_[:, used].T)

    def _keep_rows(self, sample: Sample) -> Sample:
        """Keep what predictions and plots need of the rows, and return them with X as scores."""
        sample, used = counted(sample), selected_variables(self)
        self.fences_ = np.full((2, len(self.mean_)), self.mean_)
        self.fences_[:, used] = fences(sample.X[:, used], sample.weights)
        scores = (sample.X[:, used] - self.mean_[used]) @ self.components_[:, used].T
        scored = replace(sample, X=scores, names=None, groups=None)
        self.drawn_ = thinned(scored, _MOST_DRAWN)
        return scored


class SparseSDRRegressor(RegressorMixin, Predictor):
    __doc__ = f"""Predict numbers from a few columns, with a proof that they are the best.
    {Predictor.__doc__}"""

    def predict(self, X: Any) -> Floats:
        """The response of each row, or a column for each of several."""
        predicted = self._outputs(X)
        return predicted[:, 0] if predicted.shape[1] == 1 else predicted

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _read(self, X: Any, y: Any, weights: Any, groups: Any) -> Intake:
        intake = self._take_in(X, y, weights, groups)
        if (classes := intake.sample.classes) is not None:
            raise InputError(
                f"y holds classes, such as {classes[0]!r}. Use SparseSDRClassifier, or pass y as "
                "numbers."
            )
        return intake


class SparseSDRClassifier(ClassifierMixin, Predictor):
    __doc__ = f"""Predict classes from a few columns, with a proof that they are the best.
    {Predictor.__doc__}"""

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each row."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any) -> Floats:
        """For each row, the probability of each of ``classes_``."""
        return softmax(self._outputs(X), axis=1)

    def _read(self, X: Any, y: Any, weights: Any, groups: Any) -> Intake:
        codes, self.classes_ = read_labels(y)
        intake = self._take_in(X, codes, weights, groups)
        classes = tuple(map(str, self.classes_))
        return replace(intake, sample=replace(intake.sample, classes=classes))


def load(path: FilePath) -> SparseSDRRegressor | SparseSDRClassifier:
    """Read a model that ``save`` or ``mio-sdr fit --save`` wrote. No code in the file is run."""
    parameters, fitted = model_file.read(path)
    model = (SparseSDRClassifier if "classes_" in fitted else SparseSDRRegressor)(**parameters)
    model.__dict__.update(fitted)
    return model


def _unless_auto(value: Any, name: str, check: Any) -> Any:
    is_auto = value is None or (isinstance(value, str) and value == "auto")
    return None if is_auto else check(value, f'{name}, or "auto",')
