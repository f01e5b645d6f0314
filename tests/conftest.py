import os
import signal
import sys
from importlib import import_module

# Small matrices gain nothing from BLAS threads, and test workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_is_heard():
    # A run started in the background inherits an ignored SIGINT, and the Ctrl-C tests would hang.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def without_gurobi(monkeypatch):
    # Loaded first, so that the outcome is the same in any order and Pyomo remembers no failure.
    backend = import_module("mio_sdr.backends.generic.gurobi")
    monkeypatch.delitem(sys.modules, backend.__name__)
    monkeypatch.setitem(sys.modules, "gurobipy", None)
