"""A slow, silent or lost cluster costs time or the proof, and never the answer."""

import pickle
import time
from contextlib import closing
from copy import copy, deepcopy

import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import mio_sdr as ms
from mio_sdr.backends import native, tracker
from mio_sdr.backends.native.scheduling import cluster as scheduling
from mio_sdr.studies import paper
from tests import fuzz
from tests.backends.native.relay import Relay
from tests.references import reference

OPTIMUM = 0.57013091948


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


@pytest.fixture
def relay(cluster):
    with closing(Relay(cluster.scheduler_address)) as relay:
        yield relay


@pytest.fixture
def client(relay):
    with Client(relay.address, set_as_default=False, timeout=3) as client:
        yield client


@pytest.fixture
def problem(monkeypatch):
    """Searched in many small jobs with a report after each, so that a test can step in."""
    monkeypatch.setattr(tracker, "_SECONDS_BETWEEN_REPORTS", 0)
    with fuzz.strained(most_candidates=100, setups_per_slice=1):
        yield reference((2, 300, 80), 15)


def once_under_way(action):
    """A progress function that runs ``action`` once, when the first nodes are in."""
    waiting = [action]

    def progress(state):
        if waiting and state.nodes:
            waiting.pop()()

    return progress


def test_a_round_trip_longer_than_any_wait_only_slows_the_proof(relay, client):
    relay.round_trip = 0.6
    result = ms.solve(reference("wine", 3), client=client, time_limit=60)
    relay.round_trip = 0
    assert (result.status, result.support) == ("optimal", (6, 9, 12))
    assert result.nodes > 0


def test_the_time_limit_holds_when_the_network_falls_silent(relay, client, problem):
    freeze = once_under_way(lambda: setattr(relay, "frozen", True))
    result = ms.solve(problem, client=client, time_limit=2, progress=freeze)
    relay.frozen = False
    assert (result.status, result.stopped_by) == ("feasible", "time_limit")
    assert result.bound >= OPTIMUM


@pytest.mark.parametrize("lost", ["client", "cluster", "relay"])
def test_a_lost_cluster_leaves_the_answer_a_bound_and_a_checkpoint(
    lost, request, client, problem, tmp_path
):
    close = once_under_way(request.getfixturevalue(lost).close)
    result = ms.solve(problem, client=client, progress=close, checkpoint=tmp_path / "state")
    assert (result.status, result.stopped_by) == ("feasible", "failure")
    assert result.objective <= OPTIMUM * (1 + 1e-9) <= result.bound < 1
    assert "cluster" in result.statistics["note"]
    assert ms.Result.from_dict(result.to_dict()).stopped_by == "failure"
    resumed = ms.solve(problem, checkpoint=tmp_path / "state")
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(OPTIMUM))


def test_what_was_proved_before_the_loss_is_certified(client, problem):
    result = ms.solve(problem, client=client, progress=once_under_way(client.close), certify=True)
    assert result.stopped_by == "failure"
    assert OPTIMUM <= ms.verify(problem, result.certificate) == result.bound


def test_a_job_that_fails_on_its_worker_is_named(client, problem, monkeypatch):
    def exhaust(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(scheduling, "explore", exhaust)
    result = ms.solve(problem, client=client)
    assert (result.status, result.stopped_by) == ("feasible", "failure")
    assert "MemoryError: no room" in result.statistics["note"]


def compile_slowly(*_):
    time.sleep(1.5)


def test_workers_compile_off_the_clock(client, monkeypatch, caplog):
    native.compile_kernels()
    monkeypatch.setattr(native, "compile_kernels", compile_slowly)
    monkeypatch.setattr(scheduling, "_SECONDS_TO_LOAD", 0.1)
    before = time.perf_counter()
    result = ms.solve(reference("wine", 3), client=client)
    assert result.status == "optimal"
    assert result.seconds <= time.perf_counter() - before - 1.5
    assert "workers are compiling" in caplog.text


def test_a_study_that_loses_its_cluster_says_so_and_keeps_its_replicates(client, tmp_path):
    def close(finished, _):
        if finished == 1:
            client.close()

    with pytest.raises(ms.InputError, match="cluster was closed"):
        paper.run(2, replicates=1, max_p=80, client=client, store=tmp_path / "kept", progress=close)
    assert '"measures"' in (tmp_path / "kept").read_text()


def test_a_client_that_is_closed_from_the_start_is_refused(client, problem):
    client.close()
    with pytest.raises(ms.InputError, match="running"):
        ms.solve(problem, client=client)


@pytest.mark.parametrize("stage", ["k = 1", "k = 3"])
def test_a_fit_that_loses_its_cluster_keeps_its_answer(client, stage):
    def close(state):
        if state.stage == stage and client.status == "running":
            client.close()

    X, y, _ = ms.datasets.simulate(1, 200, 30)
    sdr = ms.SparseSDR(solver_options={"client": client}, progress=close)
    with pytest.warns(ms.NotProvedWarning, match="cluster"):
        sdr.fit(X, y)
    assert (sdr.proved_, sdr.stopped_by_) == (False, "failure")
    assert sdr.get_support().any()


def test_an_estimator_with_a_client_is_cloned_searched_and_pickled(client):
    X, y, _ = ms.datasets.simulate(1, 120, 8)
    sdr = ms.SparseSDR(solver_options={"client": client, "rel_gap": 1e-7})
    for duplicate in clone, copy, deepcopy:
        assert duplicate(sdr).solver_options == sdr.solver_options
    assert clone(sdr).solver_options is not sdr.solver_options
    grid = GridSearchCV(make_pipeline(sdr, LinearRegression()), {"sparsesdr__k": [1, 3]}, cv=2)
    best = grid.fit(X, y).best_estimator_[0]
    assert best.get_support(indices=True).tolist() == [0, 1, 2]
    stored = pickle.loads(pickle.dumps(best))
    assert (stored.solver_options, best.solver_options["client"]) == ({"rel_gap": 1e-7}, client)
    np.testing.assert_array_equal(stored.transform(X), best.transform(X))
