import os

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import mio_sdr as ms
from mio_sdr.backends.cores import available_cores
from tests import fuzz
from tests.references import reference


def tied():
    """Two copies of one problem side by side, so that every support has a twin of equal value."""
    half = reference((2, 150, 25), 7)
    return ms.SGEP(np.kron(np.eye(2), half.A), np.kron(np.eye(2), half.B), 7)


@pytest.mark.parametrize("make", [tied, lambda: reference((2, 150, 50), 10)])
@pytest.mark.parametrize("rel_gap", [1e-6, 0.02])
def test_the_search_is_the_same_on_any_number_of_threads(make, rel_gap):
    problem = make()
    with fuzz.strained(most_candidates=100, setups_per_slice=0.05):
        runs = [ms.solve(problem, threads=n, rel_gap=rel_gap, certify=True) for n in (1, 2, 5)]
    assert runs[0].statistics["jobs"] > 5
    assert len({(run.support, run.nodes, run.bound) for run in runs}) == 1
    assert ms.verify(problem, runs[-1].certificate) == runs[-1].bound


def test_blas_gets_its_threads_back():
    ms.solve(reference("wine", 3))
    before = [pool["num_threads"] for pool in threadpool_info()]
    ms.solve(reference("wine", 5), threads=2)
    assert [pool["num_threads"] for pool in threadpool_info()] == before


def test_a_joblib_worker_keeps_to_its_share_of_the_cores(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert available_cores() == 1


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


def test_a_cluster_proves_the_optimum_also_when_it_loses_every_worker(client):
    def kill_workers(progress):
        if progress.nodes and not killed:
            killed.extend(client.run(os.getpid).values())
            for pid in killed:
                psutil.Process(pid).kill()

    problem, killed = reference((2, 300, 80), 24), []
    expected = ms.solve(problem)
    assert ms.solve(problem, client=client).support == expected.support
    result = ms.solve(problem, client=client, certify=True, progress=kill_workers)
    assert len(killed) == 2
    assert (result.status, result.support) == ("optimal", expected.support)
    assert ms.verify(problem, result.certificate) == result.bound


def test_something_else_than_a_client_is_refused():
    with pytest.raises(ms.InputError, match="Client"):
        ms.solve(reference("wine", 3), client="a scheduler")
