"""The scripts behind the figures in the docs still run, and compare like with like."""

import numpy as np

from benchmarks import dimension, prediction


def test_every_sparse_rival_has_the_same_number_of_variables():
    X, y = prediction.load("Hitters")
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    found, proved = prediction.directions(X, y, 4, time_limit=None)
    assert proved
    assert np.count_nonzero(found.pop("dense SIR")) == X.shape[1]
    assert {np.count_nonzero(direction) for direction in found.values()} == {4}


def test_the_report_scores_held_out_rows():
    row = prediction.evaluate("College", repeats=1, time_limit=None)
    assert row["proved"] == "5 of 5"
    assert 0.3 < float(row["sparse SIR"].split()[0]) < 0.5


def test_the_dimension_study_runs():
    assert dimension.is_right("sir", model=4, n=300, p=10, seed=0)
