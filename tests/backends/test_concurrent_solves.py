"""Solves in several threads of one process leave each other, and its output, alone."""

import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.observer import component_collector
from pyomo.contrib.solver.common import util
from pyomo.core.expr import identify_variables

import mio_sdr as ms
from mio_sdr.modeling.expressions import STANDARD_FORM_LOCK
from tests.backends.problems import model_3

# In a process of its own, because the fault to be caught is a deadlock.
PROGRAM = """
from concurrent.futures import ThreadPoolExecutor
import logging, os, sys
import mio_sdr as ms
from tests.backends.problems import model_3
from tests.truth import brute_force

problem = model_3(6, k=2)
support = brute_force(problem)[1]
logging.getLogger("mio_sdr").setLevel(logging.ERROR)
sys.setswitchinterval(1e-4)
for backend in sys.argv[1:]:
    with ThreadPoolExecutor(3) as pool:
        solves = [pool.submit(ms.solve, problem, backend, threads=1 + i % 2) for i in range(6)]
        for solve in solves:
            assert (solve.result().status, solve.result().support) == ("optimal", support)
            os.write(1, f"{backend}\\n".encode())
"""
BACKENDS = ["highs", "gurobi", "scip", "scip-callbacks", "callbacks", "native"]


def test_every_backend_solves_in_several_threads_at_once():
    command, project = [sys.executable, "-c", PROGRAM, *BACKENDS], Path(__file__).parents[2]
    done = subprocess.run(command, cwd=project, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.split() == [backend for backend in BACKENDS for _ in range(6)]


@pytest.fixture
def walks(monkeypatch):
    """For each use of a walker that Pyomo shares among threads, whether the lock was held."""
    held = []

    def watch(walker, method):
        walk = getattr(walker, method)

        def watched(expression):
            held.append(STANDARD_FORM_LOCK._is_owned())
            return walk(expression)

        monkeypatch.setitem(vars(walker), method, watched)

    watch(component_collector._visitor, "walk_expression")
    watch(identify_variables.visitor, "walk_expression")
    watch(util._visitor, "dfs_postorder_stack")
    return held


def test_pyomos_shared_walkers_are_used_in_turn(walks):
    """Two threads meet inside one too seldom for the test above to be sure of it."""
    model = ms.build_model(model_3(4, k=2))
    for backend in "highs", "gurobi":
        ms.solve(model, backend)
    model.nonlinear = pyo.Constraint(expr=pyo.exp(model.w[0]) <= 2)
    assert 0 not in ms.solve(model, "scip").support
    assert set(walks) == {True}
