import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import mio_sdr as ms
from mio_sdr.studies import paper, paper_cases
from mio_sdr.studies.paper_cases import accuracy, all_cases, measure

CASES = {case.key: case for case in all_cases()}


def without_times(figures):
    return figures[~figures.measure.str.startswith("seconds")]


def test_the_measures_of_accuracy():
    truth = np.array([[1.0, 1, 0, 0, 0, 0]])
    estimate = np.array([[0, 5.0, 5, 0, 0, 0]])
    # Two lines at an angle θ are √2 sin θ apart, and here θ is 60°.
    expected = {"tpr": 1 / 2, "fpr": 1 / 4, "delta": np.sqrt(2) * np.sin(np.pi / 3)}
    assert accuracy(truth, estimate, estimate.any(axis=0)) == pytest.approx(expected)
    plane = np.eye(6)[:2]
    assert accuracy(plane, [[1, 2], [3, 4]] @ plane, plane.any(axis=0))["delta"] < 1e-12


def test_every_published_row_is_a_case():
    tables = [case.table for case in CASES.values()]
    counts = [tables.count(name) for name in paper_cases.TITLES]
    assert counts == [12, 4, 14, 14, 8, 8, 8, 8, 9, 6, 3]


def test_the_tuning_rows_change_the_search_but_not_the_proof():
    def nodes(table, setting):
        case = paper_cases.Case(table, 3, 200, 20, setting, 1, {"nodes": (0, 0)})
        runs = [measure(case, 0, replicate) for replicate in range(2)]
        assert all(run["proved"] for run in runs)
        return sum(run["nodes"] for run in runs)

    default = nodes("3", "root_eigenvector")
    assert nodes("3", "random") > 3 * default
    for table in "2", "4", "5":
        assert nodes(table, "10") == pytest.approx(default, rel=0.2)


def test_a_small_run_of_table_6_is_as_accurate_as_the_paper():
    figures = paper.run(6, replicates=5, max_p=50).set_index(["setting", "measure"])
    for setting in "bb-sir", "bb-pfc":
        assert figures.loc[(setting, "proved"), "mean"] == 1
        assert figures.loc[(setting, "tpr"), "mean"] >= 0.9
        assert figures.loc[(setting, "delta"), "z"] < 3
    assert figures.loc[("bb-sir", "delta"), "paper"] == 0.113
    assert figures.loc[("rifle-sir", "proved"), "mean"] == 0


def test_joint_selection_finds_all_of_model_4():
    means = paper.run("joint", replicates=3, max_p=100).groupby("measure")["mean"].mean()
    assert (means["proved"], means["tpr"]) == (1, 1)
    assert means["delta"] < 0.5


def test_a_problem_that_the_paper_left_open_is_proved():
    assert measure(CASES["11/4/1000/250/bb-sir"], 0, 0)["proved"] == 1


def test_figures_depend_on_the_seed_but_not_on_the_workers():
    def run(**options):
        return without_times(paper.run(10, replicates=2, max_p=50, **options))

    alone = run()
    assert run(workers=2).equals(alone)
    assert not run(seed=1).equals(alone)


def test_an_interrupted_study_goes_on_where_it_stopped(tmp_path, monkeypatch):
    calls = []

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return measure(*arguments)

    options = {"replicates": 2, "max_p": 50}
    whole, store = paper.run(10, **options), tmp_path / "kept.jsonl"
    monkeypatch.setattr(paper, "measure", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        paper.run(10, store=store, **options)
    store.write_bytes(store.read_bytes()[:-9])  # as a crash would leave the third replicate
    resumed = paper.run(10, store=store, **options)
    assert len(calls) == 4 + 4
    assert without_times(resumed).equals(without_times(whole))
    assert paper.run(10, store=store, **options).equals(resumed)
    assert len(calls) == 4 + 4


def test_a_solve_that_ctrl_c_cut_short_is_no_replicate(monkeypatch):
    monkeypatch.setattr(ms.admm, "screened", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    for key in "3/3/200/80/root_eigenvector", "6/1/150/50/rifle-sir":
        with pytest.raises(KeyboardInterrupt):
            measure(CASES[key], 0, 0)


def test_a_version_1_file_is_reused_and_compared_with_the_paper(tmp_path):
    store = shutil.copy(Path(__file__).with_name("replicates-v1.jsonl"), tmp_path)
    figures = paper.run(6, replicates=2, max_p=50, store=store).set_index(["setting", "measure"])
    delta = figures.loc[("bb-sir", "delta"), :]
    assert delta["mean"] == pytest.approx(0.6)
    assert delta["z"] == pytest.approx((0.6 - 0.113) / np.hypot(0.1, 0.09 / 10))


@pytest.mark.parametrize(
    "content", [b"a,b\n1,2\n", b"\xff\xfe\x00", b'{"format": "mio-sdr-study", "version": 2}']
)
def test_another_file_is_refused_and_left_alone(tmp_path, content):
    store = tmp_path / "other"
    store.write_bytes(content)
    with pytest.raises(ms.InputError, match="other"):
        paper.run(10, store=store)
    assert store.read_bytes() == content
