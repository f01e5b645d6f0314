"""The commands' JSON keeps every field that a release wrote, with its meaning."""

import json
import shutil

import numpy as np
import pytest

import mio_sdr as ms
from tests.cli.running import run
from tests.samples import STORED, assert_holds
from tests.test_stored import problem

COMMANDS = {
    "verification": "verify certificate-v1.gz A.npy B.npy",
    "verification-failed": "verify certificate-v1.gz A.npy B.npy -k 5",
    "comparison": "compare A.npy B.npy -k 2 --backends native,callbacks",
    "solve": "solve A.npy B.npy -k 3 --n-best 2",
    "study-figures": "study 2 --replicates 1 --max-p 80 --workers 1",
}
# These describe one run of one search, not its answer.
VARYING = (
    *("seconds", "seconds_to_best", "seconds_to_proof", "build_seconds", "compile_seconds"),
    *("nodes", "trace", "statistics", "bound", "gap", "reason", "mean"),
)


def write_inputs():
    np.save("A.npy", problem().A)
    np.save("B.npy", problem().B)
    shutil.copy(STORED / "certificate-v1.gz", ".")


def sample(name):
    return json.loads((STORED / "outputs-v1" / f"{name}.json").read_text())


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_still_writes_what_it_wrote(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs()
    assert_holds(run(*COMMANDS[name].split(), "--json").json, sample(name), VARYING)


def test_the_output_of_solve_opens_as_a_result():
    stored = sample("solve")
    assert_holds(ms.Result.from_dict(stored).to_dict() | {"notes": []}, stored)


def test_results_with_a_tree_several_directions_or_no_answer_open_whole():
    for stored in sample("results"):
        assert_holds(ms.Result.from_dict(stored).to_dict(), stored)
