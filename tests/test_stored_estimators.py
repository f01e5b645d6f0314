"""A `SparseSDR` that a release pickled opens whole, and does all that it did then."""

import json
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import mio_sdr as ms
from tests.samples import STORED, assert_holds

FOLDER = STORED / "estimators-v1"
NAMES = sorted(path.stem for path in FOLDER.glob("*.pickle"))
ARRAYS = ("components_", "mean_", "scale_", "k_", "selection_frequencies_", "feature_names_in_")
VALUES = (
    *("n_components_", "n_features_in_", "k_proved_up_to_", "n_bootstrap_"),
    *("proved_", "notes_", "stopped_by_"),
)


def table(name):
    with np.load(FOLDER / "tables.npz") as tables:
        X, y = tables["X"], tables["y"]
        if name == "wide":
            return tables["wide_X"], tables["wide_y"]
    frame = pd.DataFrame(X, columns=list("abcdefghij"))
    classes = np.array(["low", "middle", "high"])[np.digitize(y, [-1, 1])]
    return {"array": (X, y), "frame": (frame, y), "classes": (frame, classes)}[name]


def observed(sdr, X):
    """All that a user can read from a fitted estimator, as JSON data."""
    record = {name: np.asarray(getattr(sdr, name, None)).tolist() for name in ARRAYS}
    record |= {name: getattr(sdr, name) for name in VALUES}
    fields = ("k", "support", "objective", "bound", "criterion", "proved")
    record |= {
        "path_": [
            [{name: getattr(at, name) for name in fields} for at in one] for one in sdr.path_
        ],
        "results_": [result.to_dict() for result in sdr.results_],
        "support": sdr.get_support(indices=True).tolist(),
        "names_out": sdr.get_feature_names_out().tolist(),
        "transformed": np.asarray(sdr.transform(X[:5])).tolist(),
        "transformed_type": type(sdr.transform(X[:5])).__name__,
        "parameters": {name: plain(value) for name, value in sdr.get_params().items()},
    }
    return json.loads(json.dumps(record))


def plain(value):
    if isinstance(value, ms.Constraint):
        return [plain(value.coefficients), value.lower, value.upper, value.name]
    if isinstance(value, ms.Callbacks):
        return plain([value.upper, value.lower, value.branch, value.select, value.warm_start])
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    return getattr(value, "__name__", type(value).__name__)


@pytest.fixture(params=NAMES)
def sample(request):
    sdr = pickle.loads((FOLDER / f"{request.param}.pickle").read_bytes())
    stored = json.loads((FOLDER / f"{request.param}.json").read_text())
    return sdr, stored, *table(stored["table"])


def test_it_holds_what_it_held_also_when_pickled_again(sample):
    sdr, stored, X, _ = sample
    for one in sdr, pickle.loads(pickle.dumps(sdr)):
        assert isinstance(one, ms.SparseSDR)
        assert_holds(observed(one, X), stored["observed"])
        assert all(isinstance(result, ms.Result) for result in one.results_)
        assert all(isinstance(result.status, ms.Status) for result in one.results_)


def test_its_summary_keeps_every_line(sample):
    sdr, stored, _, _ = sample
    assert set(stored["summary"]) <= set(sdr.summary().splitlines())
    assert repr(sdr).startswith("SparseSDR(")
    assert all(result.selected[0] in repr(result) for result in sdr.results_)


def test_it_plots(sample):
    sdr, _, X, y = sample
    figure = ms.plots.overview(sdr, X, y)
    assert sum(axes.has_data() for axes in figure.axes) >= 3
    plt.close(figure)


def test_it_and_its_clone_refit_to_the_same_directions(sample):
    sdr, stored, X, y = sample
    copy, then = clone(sdr), stored["observed"]
    assert not hasattr(copy, "components_")
    for one in copy, sdr:
        with warnings.catch_warnings(action="ignore", category=ms.NotProvedWarning):
            one.fit(X, y)
        assert one.get_support().any()
        if then["proved_"]:
            assert one.proved_
            assert one.k_.tolist() == then["k_"]
            np.testing.assert_allclose(one.components_, then["components_"], rtol=1e-6, atol=1e-9)


def test_its_certificate_verifies():
    (result,) = pickle.loads((FOLDER / "certificate.pickle").read_bytes()).results_
    stored = np.load(FOLDER / "tables.npz")
    bound = ms.verify(ms.SGEP(stored["A"], stored["B"], 3), result.certificate)
    assert bound == pytest.approx(result.objective, rel=1e-6)


def test_its_tree_is_drawn():
    (result,) = pickle.loads((FOLDER / "callbacks.pickle").read_bytes()).results_
    axes = ms.plots.tree(result)
    assert axes.has_data()
    plt.close(axes.figure)
