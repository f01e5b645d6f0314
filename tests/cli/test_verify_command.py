from pathlib import Path

import pandas as pd
import pytest

from tests.cli.running import refusal, run
from tests.truth import brute_force


@pytest.fixture(autouse=True)
def proof(folder):
    rules = "-k", 3, "--include", "h", "--exclude", "a"
    assert run("solve", "A.csv", "B.csv", *rules, "--certificate", "proof").code == 0


@pytest.mark.parametrize(
    "order",
    [
        "proof A.csv B.csv",
        "A.csv B.csv proof",
        "A.csv proof B.csv",
        "A.csv B.csv --certificate proof -k 3 --include h --exclude a",
    ],
)
def test_any_order_of_arguments(order, problem):
    optimum, support = brute_force(problem.replace(include=["h"], exclude=["a"]))
    done = run("verify", *order.split(), "--json")
    assert (done.code, done.json["verified"], done.json["support"]) == (0, True, list(support))
    assert optimum <= done.json["bound"] <= optimum * (1 + 1e-6)


def test_the_screen_shows_what_was_proved():
    screen = " ".join(run("verify", "proof", "A.csv", "B.csv").out.split())
    for shown in "Verified.", "is optimal", "k 3 Included h Excluded a":
        assert shown in screen


@pytest.mark.parametrize(
    "others", ["A.csv", "changed.csv B.csv", "small.csv", "A.csv B.csv -k 4", "B.csv A.csv"]
)
def test_another_problem_fails(others):
    A = pd.read_csv("A.csv", index_col=0)
    (A * 1.001).to_csv("changed.csv")
    A.iloc[:2, :2].to_csv("small.csv")
    done = run("verify", "proof", *others.split())
    assert (done.code, done.out[:13]) == (1, "Not verified.")


def test_bad_input_is_one_message():
    assert "None of these" in refusal("verify", "A.csv", "B.csv")
    assert "CERTIFICATE A_FILE" in refusal("verify", "proof")
    assert "absent" in refusal("verify", "A.csv", "absent")
    Path("proof").write_bytes(Path("proof").read_bytes()[:-20])
    assert "proof" in refusal("verify", "A.csv", "B.csv", "proof")


def test_the_rules_of_a_solve_are_read_from_its_certificate():
    rules = "-k", 3, "-d", 2, "--group", "a,b", "--n-best", 2
    assert run("solve", "A.csv", "B.csv", *rules, "--certificate", "proof").code == 0
    screen = " ".join(run("verify", "proof", "A.csv", "B.csv").out.split())
    for shown in "Verified.", "Directions 2, joint Groups a, b", "Runners-up", "any other: at most":
        assert shown in screen
