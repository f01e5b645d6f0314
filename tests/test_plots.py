import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from sklearn.datasets import load_wine

import mio_sdr as ms

NOT_A_FORMULA = r"$ per $_^ \x$$"
X, CODES = load_wine(return_X_y=True, as_frame=True)
X = X.rename(columns={"flavanoids": NOT_A_FORMULA})
Y = CODES.map({0: "a", 1: "b", 2: NOT_A_FORMULA}).rename(NOT_A_FORMULA)


@pytest.fixture(scope="module")
def sdr():
    return ms.SparseSDR(n_components=2, threads=1).fit(X, Y)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_response_shows_every_row(sdr, ax):
    assert ms.plots.response(sdr, X, X["alcohol"], 1, ax) is ax
    points = np.c_[sdr.transform(X)[:, 1], X["alcohol"]]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), points)
    with pytest.raises(ms.InputError, match="at most 1"):
        ms.plots.response(sdr, X, Y, 2, ax)


def test_loadings_stand_beside_their_names(sdr, ax):
    ms.plots.loadings(sdr, ax)
    names = [label.get_text() for label in ax.get_yticklabels()]
    expected = (X.std(ddof=0) * sdr.components_[0])[names]
    assert set(names) == set(X.columns[sdr.get_support()])
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx(expected.tolist())


def test_path_makes_its_own_axes_and_marks_the_choice(sdr):
    ax = ms.plots.path(sdr, 1)
    lines = {line.get_label(): list(line.get_ydata()) for line in ax.lines}
    pyplot.close(ax.figure)
    assert lines["objective less BIC penalty"] == [point.criterion for point in sdr.path_[1]]
    assert f"k = {sdr.k_[1]}" in lines


@pytest.mark.parametrize(("options", "panels"), [({"k": "cv"}, 5), ({"joint": True, "k": 3}, 4)])
def test_overview_draws_names_as_plain_text(options, panels):
    sdr = ms.SparseSDR(n_components=2, threads=1, **options).fit(X, Y)
    figure = ms.plots.overview(sdr, X, Y, Figure())
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert len(figure.axes) == panels
    assert figure.axes[0].get_ylabel() == NOT_A_FORMULA


def test_tree_gives_every_node_its_own_place(ax):
    problem = ms.SGEP.from_data(X, Y, 3)
    result = ms.solve(problem, "callbacks", record_tree=True)
    ms.plots.tree(result, ax).figure.savefig(io.BytesIO(), format="png", dpi=30)
    edges, *dots = ax.collections
    assert len({tuple(place) for dot in dots for place in dot.get_offsets()}) == len(result.tree)
    assert len(edges.get_segments()) == len(result.tree) - 1
    with pytest.raises(ms.InputError, match="record_tree"):
        ms.plots.tree(ms.solve(problem, threads=1), ax)
