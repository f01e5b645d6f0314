import signal

import numpy as np
import pandas as pd
import pytest

import mio_sdr as ms
from mio_sdr.backends.tracker import Tracker


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a table in table.csv and its matrices in A.csv and B.csv."""
    monkeypatch.chdir(tmp_path)
    X, y, _ = ms.datasets.simulate(1, 120, 8)
    site = np.tile(["east", "north", "south"], 40)
    table = pd.DataFrame(X, columns=list("abcdefgh"))
    table.assign(site=site, y=y + 3 * (site == "north")).to_csv("table.csv", index=False)
    for name, matrix in zip("AB", ms.kernels.sir(X, y), strict=True):
        pd.DataFrame(matrix, table.columns, table.columns).to_csv(f"{name}.csv")
    return tmp_path


@pytest.fixture
def problem(folder):
    """What A.csv and B.csv hold, with k = 3."""
    return ms.SGEP(*(pd.read_csv(f"{name}.csv", index_col=0) for name in "AB"), 3)


@pytest.fixture
def ctrl_c(monkeypatch):
    """Presses Ctrl-C once, as soon as a solve has an incumbent."""
    offer, pressed = Tracker.offer, []

    def offer_and_press(tracker, support):
        kept = offer(tracker, support)
        if kept and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)
        return kept

    monkeypatch.setattr(Tracker, "offer", offer_and_press)
