import json
import os
import socket
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from numba import njit

import mio_sdr as ms
from mio_sdr.backends import native
from mio_sdr.core.jit import announcing_compilation
from tests.cli.running import refusal, run
from tests.truth import brute_force

pytestmark = pytest.mark.usefixtures("folder")
SOLVE = "solve", "A.csv", "B.csv", "-k", 3


@pytest.fixture
def hard():
    """The arguments of a problem that a few nodes do not prove."""
    factor = np.random.default_rng(0).normal(size=(22, 22))
    np.save("hard.npy", factor + factor.T)
    return "solve", "hard.npy", "-k", 6


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("", {}),
        ("--backend callbacks", {}),
        ("--backend highs", {}),
        ("--include h --exclude A,1", {"include": [7], "exclude": [0, 1]}),
        ("--group a,g --group b,h", {"groups": [[0, 6], [1, 7]]}),
        ("-d 2 --threads 2", {"d": 2}),
    ],
)
def test_agrees_with_brute_force(flags, changes, problem):
    optimum, support = brute_force(problem.replace(**changes))
    done = run(*SOLVE, *flags.split(), "--json")
    assert (done.code, done.json["status"], done.json["support"]) == (0, "optimal", list(support))
    assert done.json["objective"] == pytest.approx(optimum)


def test_the_screen_and_the_stored_result(problem):
    done = run(*SOLVE, "--n-best", 2, "--output", "result.json")
    result = ms.Result.from_dict(json.loads(Path("result.json").read_text()))
    assert result.support == brute_force(problem)[1]
    for shown in "Proved optimal", f"{result.vector[0]:.6g}", f"{result.best[1].objective:.8g}":
        assert shown in done.out


def test_labels_that_are_numbers_come_before_positions():
    Path("M.csv").write_text(",1,2,3\n1,5,0,0\n2,0,4,0\n3,0,0,3\n")
    assert run("solve", "M.csv", "-k", 1, "--exclude", 1, "--json").json["selected"] == ["2"]


def test_a_limit_gives_the_gap(hard):
    done = run(*hard, "--node-limit", 1)
    assert done.code == 0
    assert done.out.startswith("Feasible, not proved optimal. Stopped by the node limit. The gap")


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_prints_the_incumbent(hard):
    done = run(*hard)
    assert (done.code, "Stopped by Ctrl-C" in done.out, "Loading" in done.out) == (0, True, True)


def test_infeasible_is_exit_1():
    done = run(*SOLVE, "--exclude", "*", "--json")
    assert (done.code, done.json["status"]) == (1, "infeasible")
    assert run(*SOLVE, "--exclude", "*").out.startswith("Infeasible.")


def test_progress_shows_on_a_terminal_only(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    live = run(*SOLVE, "--json", terminal=True)
    assert all(word in live.err for word in ("0:00:", "nodes", "incumbent", "bound", "gap"))
    assert live.json["status"] == "optimal"
    assert run(*SOLVE).err == ""


def test_the_first_run_says_that_it_compiles(monkeypatch):
    def compile_something(*_):
        with announcing_compilation():
            njit(lambda: 1)()

    monkeypatch.setattr(native, "prepare", compile_something)
    done = run(*SOLVE, "--json")
    assert "ompiling the search" in done.err
    assert done.json["status"] == "optimal"


def test_what_a_solver_prints_stays_out_of_the_json(monkeypatch, capfd):
    search = native.run

    def noisy(tracker):
        print("from Python")
        os.write(1, b"from C")
        search(tracker)

    monkeypatch.setattr(native, "run", noisy)
    assert run(*SOLVE, "--json").json["status"] == "optimal"
    assert capfd.readouterr().out == ""


def test_a_checkpoint_resumes(hard):
    first = run(*hard, "--node-limit", 3, "--checkpoint", "state")
    assert "Run the same command again" in first.out
    saved = Path("state").read_bytes()
    resumed = run(*hard, "--checkpoint", "state", "--json").json
    assert (resumed["status"], resumed["support"]) == (
        "optimal",
        run(*hard, "--json").json["support"],
    )
    Path("state").write_bytes(saved[:-9])
    assert "checkpoint" in refusal(*hard, "--checkpoint", "state")


def test_a_cluster(hard):
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **place) as cluster:
        for arguments in hard, ("fit", "table.csv", "-t", "y", "-k", 3):
            done = run(*arguments, "--scheduler", cluster.scheduler_address, "--json")
            assert done.json["selected"] == run(*arguments, "--json").json["selected"]
            assert cluster.scheduler.n_tasks > 0


def test_a_scheduler_that_does_not_answer():
    import dask

    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert "No Dask scheduler" in refusal(*SOLVE, "--scheduler", address)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("table.csv -k 2", "mio-sdr fit"),
        ("small.csv B.csv -k 2", "same shape"),
        ("small.csv small.csv -k 1", "semidefinite"),
        ("A.csv -k 0", "at least 1"),
        ("- - -k 1", "only one"),
        ("A.csv -k 2 --include z", "Unknown"),
        ("A.csv -k 2 --include 8", "Unknown"),
        ("A.csv -k 2 --certificate A.csv", "an input"),
        ("A.csv -k 2 --checkpoint absent/state", "does not exist"),
        ("A.csv -k 2 --backend rifle --certificate proof", "--certificate. Use --backend native"),
    ],
)
def test_bad_input_is_one_message(flags, message):
    Path("small.csv").write_text("1,2\n2,1\n")
    assert message in refusal("solve", *flags.split())
