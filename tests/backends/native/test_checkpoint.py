import errno
import itertools
import os
import shutil

import pytest

import mio_sdr as ms
from mio_sdr.backends.native.scheduling.checkpoint import Checkpoint
from tests import fuzz
from tests.references import reference

OPTIMUM = 0.57013091948


@pytest.fixture(scope="module")
def problem():
    return reference((2, 300, 80), 15)


def test_a_search_resumed_again_and_again_ends_with_the_proof(problem, tmp_path):
    path, results = tmp_path / "state", []
    while not results or results[-1].status != "optimal":
        results.append(ms.solve(problem, checkpoint=path, node_limit=1500))
        assert len(results) < 12
    bounds = [result.bound for result in results]
    assert len(results) > 2
    assert bounds == sorted(bounds, reverse=True)
    assert results[-1].objective == pytest.approx(OPTIMUM)
    assert ms.solve(problem, checkpoint=path).nodes == 0
    assert [file.name for file in tmp_path.iterdir()] == ["state"]


def test_what_a_kill_would_leave_resumes_to_the_optimum(problem, tmp_path, monkeypatch):
    def save_and_copy(self, *state):
        save(self, *state)
        copies.append(shutil.copy(tmp_path / "state", tmp_path / f"copy-{len(copies)}"))

    save, copies = Checkpoint.save, []
    with monkeypatch.context() as patch, fuzz.strained(most_candidates=100, setups_per_slice=1):
        patch.setattr(Checkpoint, "save", save_and_copy)
        patch.setattr(Checkpoint, "is_due", True)
        ms.solve(problem, checkpoint=tmp_path / "state", threads=2)
    assert len(copies) > 10
    for copy in copies[:: len(copies) // 6]:
        result = ms.solve(problem, checkpoint=copy)
        assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM))


def test_a_wide_gap_in_the_checkpoint_does_not_pass_for_a_narrow_one(problem, tmp_path):
    with fuzz.strained(most_candidates=100, setups_per_slice=60):
        rough = ms.solve(problem, checkpoint=tmp_path / "state", rel_gap=0.2)
    assert rough.objective < OPTIMUM - 1e-4
    result = ms.solve(problem, checkpoint=tmp_path / "state")
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM))


def test_another_problem_or_a_damaged_file_is_refused_and_left_alone(problem, tmp_path):
    path = tmp_path / "state"
    ms.solve(problem, checkpoint=path, node_limit=50)
    with pytest.raises(ms.InputError, match="another problem"):
        ms.solve(problem.replace(k=14), checkpoint=path)
    for content in path.read_bytes()[:-5], b"", b"my notes":
        path.write_bytes(content)
        with pytest.raises(ms.InputError, match="cut off, damaged or not a checkpoint"):
            ms.solve(problem, checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(ms.InputError, match="does not exist"):
        ms.solve(problem, checkpoint=tmp_path / "missing" / "state")


@pytest.mark.parametrize("failures", [1, 10**9])
def test_a_full_disk_costs_the_save_and_not_the_proof(
    failures, problem, tmp_path, monkeypatch, caplog
):
    def sync(_):
        if next(attempts) < failures:
            raise OSError(errno.ENOSPC, "No space left on device")

    attempts, path = itertools.count(), tmp_path / "state"
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        result = ms.solve(problem, checkpoint=path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM))
    assert caplog.text.count("No space left") == 1
    assert "checkpoint" in result.statistics["note"]
    assert result.statistics["checkpoint_saved"] == path.exists() == (failures == 1)


def test_a_folder_that_vanishes_leaves_the_answer(problem, tmp_path):
    def remove(_):
        shutil.rmtree(folder, ignore_errors=True)

    (folder := tmp_path / "scratch").mkdir()
    result = ms.solve(problem, checkpoint=folder / "state", node_limit=500, progress=remove)
    assert (result.status, result.stopped_by) == ("feasible", "node_limit")
    assert result.bound >= OPTIMUM
    assert "does not exist" in result.statistics["note"]
