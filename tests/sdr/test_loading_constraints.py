"""Equalities and signs on v in the estimators."""

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score

import mio_sdr as ms
from mio_sdr.constraints import signs, zero_sum
from tests import loadings

X, Y, _ = ms.datasets.simulate(1, 150, 8)
ZERO_SUM, DOWN = [zero_sum(range(8))], [signs(-np.ones(8))]


@pytest.mark.parametrize("rules", [ZERO_SUM, [signs([1, -1] * 4)]])
def test_a_fit_is_the_constrained_optimum_at_the_size_it_chose(rules):
    sdr = ms.SparseSDR(constraints=rules).fit(X, Y)
    problem = ms.SGEP.from_data(X, Y, int(sdr.k_[0]), constraints=rules)
    assert sdr.results_[0].objective == pytest.approx(loadings.optimum(problem))
    assert sdr.components_[0] == pytest.approx(sdr.results_[0].vector)


def test_a_regressor_finds_a_contrast(tmp_path):
    y = X[:, 3] - X[:, 6] + 0.1 * np.random.default_rng(1).standard_normal(len(X))
    model = ms.SparseSDRRegressor(constraints=ZERO_SUM).fit(X, y)
    assert model.get_support(indices=True).tolist() == [3, 6]
    assert model.components_.sum() == pytest.approx(0, abs=1e-12)
    model.save(tmp_path / "model.json")
    assert ms.load(tmp_path / "model.json").constraints == ZERO_SUM


def test_the_held_out_score_is_that_of_the_constrained_model():
    """Without the constraint, one column would predict y exactly."""
    model = ms.SparseSDRRegressor(k=2, ridge=0, constraints=ZERO_SUM)
    outside = cross_val_score(model, X, X[:, 0]).mean()
    assert model.fit(X, X[:, 0]).held_out_.score == pytest.approx(outside, abs=0.15)
    assert model.held_out_.score < 0.8


def test_a_predictor_keeps_its_signs_where_the_response_falls():
    model = ms.SparseSDRRegressor(constraints=DOWN).fit(X, X[:, 0] + X[:, 1])
    assert (model.components_ <= 0).all()
    assert model.score(X, X[:, 0] + X[:, 1]) > 0.99


def test_a_classifier_takes_both_kinds():
    table, classes = load_wine(return_X_y=True)
    signed = ms.SparseSDRClassifier(max_k=4, constraints=[signs(np.ones(13))]).fit(table, classes)
    assert (len(signed.components_), signed.components_.min()) == (1, 0)
    joint = ms.SparseSDRClassifier(max_k=4, constraints=[zero_sum(range(13))]).fit(table, classes)
    assert joint.components_.sum(axis=1) == pytest.approx([0, 0], abs=1e-10)
    assert joint.score(table, classes) > 0.85


def test_constraints_that_nothing_meets_are_named():
    for kind in ms.SparseSDR, ms.SparseSDRRegressor:
        with pytest.raises(ms.InputError, match="meets the constraints"):
            kind(constraints=ZERO_SUM + DOWN).fit(X, Y)
