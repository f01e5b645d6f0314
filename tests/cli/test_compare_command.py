from pathlib import Path

import pandas as pd
import pytest

from mio_sdr.backends import native
from tests.cli.running import refusal, run
from tests.truth import brute_force

pytestmark = pytest.mark.usefixtures("folder")
COMPARE = "compare", "A.csv", "B.csv", "--backends", "native,callbacks"


def test_rows_files_and_screen(problem):
    done = run(*COMPARE, "-k", "2,3", "-o", "rows.csv", "--plot", "runs.png")
    rows = pd.read_csv("rows.csv")
    assert (done.code, list(rows.backend)) == (0, ["native", "callbacks"] * 2)
    optima = [brute_force(problem.replace(k=k))[0] for k in (2, 2, 3, 3)]
    assert list(rows.objective) == pytest.approx(optima)
    assert done.out.count(f"{optima[-1]:.7g}") >= 2
    assert Path("runs.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "runs"),
    [
        ("table.csv --target y --backend native --backend callbacks", 2),
        ("--dataset iris --backends callbacks --branching random,diagonal_ratio", 2),
        ("--simulate 3 -n 50 -p 3,4 --backends scip --formulations big-m,low-rank", 4),
    ],
)
def test_sources_and_variants(flags, runs):
    rows = run("compare", *flags.split(), "-k", 1, "--json").json["rows"]
    assert [row["status"] for row in rows] == ["optimal"] * runs


def test_a_contradiction_is_flagged_and_is_exit_1(monkeypatch):
    def lie(tracker):
        tracker.offer([0])
        tracker.prove(tracker.threshold)

    monkeypatch.setattr(native, "run", lie)
    done = run(*COMPARE, "-k", 3)
    assert (done.code, "optimal!" in done.out, "Contradiction." in done.out) == (1, True, True)


def test_a_missing_solver_is_a_row(without_gurobi):
    done = run("compare", "A.csv", "-k", 1, "--backends", "native,gurobi")
    assert (done.code, "unavailable" in done.out) == (0, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 2", "one source"),
        ("A.csv --dataset iris -k 2", "one source"),
        ("A.csv -k two", "whole numbers"),
        ("A.csv -k 2 --backends cplex", "Unknown backend"),
        ("A.csv -k 2 --branching best", "Unknown branching rule"),
        ("--simulate 5 -k 2", "1, 2, 3 or 4"),
    ],
)
def test_bad_input_is_one_message(flags, message):
    assert message in refusal("compare", *flags.split())
