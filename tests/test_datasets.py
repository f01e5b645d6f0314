import numpy as np
import pytest

import mio_sdr as ms


@pytest.mark.parametrize(("model", "noise"), [(1, 0.5), (2, 2), (3, 1), (4, 0.1)])
def test_the_response_follows_its_model(model, noise):
    X, y, directions = ms.datasets.simulate(model, 20_000, 10, seed=1)
    index = X @ directions.T
    mean = {
        3: 1 + np.exp(index[:, 0] / np.sqrt(3)),
        4: np.sign(index[:, 0]) * np.log(np.abs(index[:, -1] + 5)),
    }.get(model, index[:, 0])
    assert np.std(y - mean) == pytest.approx(noise, rel=0.03)
    lag = np.abs(np.subtract.outer(range(10), range(10)))
    assert np.cov(X.T) == pytest.approx(0.5**lag, abs=0.04)
    active = [[0, 1, 2, 3], [6, 7, 8]] if model == 4 else [[0, 1, 2]]
    assert [np.flatnonzero(row).tolist() for row in directions] == active


@pytest.mark.parametrize(
    ("model", "n", "p", "support", "optimum"),
    [
        # From an independent implementation of the generator, of SIR and of the search.
        (3, 200, 80, (0, 1, 2), 0.62219757328),
        (1, 400, 100, (0, 1, 2), 0.83354731423),
        (4, 400, 100, (5, 96, 97, 98), 0.63539231114),
        (2, 150, 50, (0, 1, 2, 12, 13, 14, 18, 44, 45, 47), 0.55152805842),
        (3, 100, 1000, (0, 2, 104), 0.61681244546),
    ],
)
def test_seed_zero_gives_the_reference_problems(model, n, p, support, optimum):
    X, y, _ = ms.datasets.simulate(model, n, p)
    assert ms.SGEP.from_data(X, y, len(support)).value(support) == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("arguments", [(5, 9, 9), (1, 0, 9), (1, 9, 2), (4, 9, 7), (1, 9, 9, -1)])
def test_bad_arguments(arguments):
    with pytest.raises(ms.InputError):
        ms.datasets.simulate(*arguments)
