import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes

import mio_sdr as ms
from tests.cli.running import refusal, run
from tests.truth import brute_force

pytestmark = pytest.mark.usefixtures("folder")
FIT = "fit", "table.csv", "--target", "y"
SAMPLE = Path(__file__).parent / "samples" / "fit-version-1.json"


def test_the_demo_names_the_variables_their_loadings_and_the_proof():
    done = run("fit", "--dataset", "diabetes")
    X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    sdr = ms.SparseSDR().fit(X, y)
    assert done.code == 0
    assert done.out.startswith("Proved optimal.")
    lines = {line.split()[0]: line.split()[1:] for line in done.out.splitlines() if line}
    for i in sdr.get_support(indices=True):
        assert float(lines[X.columns[i]][0]) == pytest.approx(sdr.components_[0, i], rel=1e-4)


@pytest.mark.parametrize("name", ["wine", "Breast-Cancer", "iris", "digits"])
def test_data_sets_of_classes(name):
    done = run("fit", "--dataset", name, "-k", 1)
    assert (done.code, " classes" in done.out) == (0, True)


@pytest.mark.parametrize("first", "az")
def test_a_factor_is_one_entry_whichever_level_comes_first(first):
    table = pd.read_csv("table.csv")
    ward = np.array([first] * 4 + list("cdefghij" * 15))[: len(table)]
    table.assign(ward=ward, y=table["y"] + 4 * (ward == "e")).to_csv("table.csv", index=False)
    lines = run(*FIT, "-k", 5, "--ignore", "site", "-o", "fit.json").out.splitlines()
    (direction,) = json.loads(Path("fit.json").read_text())["directions"]
    part = [direction.get(f"ward={level}", 0) for level in ward]
    factor, *levels = (line.split() for line in lines if "ward" in line[:6] or "more" in line)
    assert factor[:4] == ["ward", "(9", "levels)", f"{np.std(part):.3f}"]
    assert (levels[0][0], levels[3]) == ("ward=e", ["and", "5", "more"])


def test_a_factor_counts_once_and_agrees_with_brute_force():
    fit = run(*FIT, "-k", 2, "--json").json
    table = pd.read_csv("table.csv")
    X = pd.get_dummies(table.drop(columns="y"), prefix_sep="=", drop_first=True, dtype=float)
    optimum, support = brute_force(ms.SGEP.from_data(X, table.y, 2, groups=[[8, 9]]))
    assert fit["selected"] == [X.columns[support[0]], "site"]
    assert list(fit["directions"][0]) == list(X.columns[list(support)])
    assert fit["results"][0]["objective"] == pytest.approx(optimum)


def test_a_backend_without_groups_says_so():
    fit = run(*FIT, "-k", 2, "--backend", "callbacks", "--json").json
    assert (fit["results"][0]["backend"], len(fit["directions"][0])) == ("callbacks", 2)
    assert "takes no groups" in fit["notes"][-1]


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("-k 3,1", {"k": [3, 1], "n_components": 2}),
        ("-k 3 -d 2 --joint", {"k": 3, "n_components": 2, "joint": True}),
        ("-k AIC -d auto --slices 4", {"k": "aic", "n_components": "auto", "n_slices": 4}),
        ("-k cv --max-k 4 --seed 3", {"k": "cv", "max_k": 4, "random_state": 3}),
        ("-k 2 --method SAVE --ridge 0.5", {"k": 2, "method": "save", "ridge": 0.5}),
        ("-k 2 --shrinkage auto", {"k": 2, "shrinkage": "auto"}),
        ("-k 2 --include H --exclude a,b", {"k": 2, "include": ["h"], "exclude": ["a", "b"]}),
    ],
)
def test_flags_reach_the_estimator(flags, settings):
    arguments = *FIT, "--ignore", "site", "--threads", 1, *flags.split()
    table = pd.read_csv("table.csv")
    X = table[list("abcdefgh")]
    expected = ms.SparseSDR(**settings).fit(X, table.y).components_
    found = pd.DataFrame(run(*arguments, "--json").json["directions"], columns=X.columns)
    np.testing.assert_allclose(found.astype(float).fillna(0), expected, atol=1e-9)
    assert run(*arguments).out.count("Standardized") == len(expected)


def test_path_runners_up_and_bootstrap():
    arguments = *FIT, "--path", "--n-best", 3, "--bootstrap", 4
    fit, screen = run(*arguments, "--json").json, run(*arguments).out
    assert max(fit["path"][0], key=lambda point: point["criterion"])["selected"] == fit["selected"]
    assert len(fit["results"][0]["best"]) == 3
    assert (fit["bootstrap"]["resamples"], fit["bootstrap"]["frequencies"]["site"]) == (4, 1)
    for title in "Path", "Best supports", "4 bootstrap resamples":
        assert title in screen


def test_files_hold_the_answer(folder):
    fit = run(*FIT, "--json", "-o", "fit.json", "--scores", "z.csv", "--plot", "fit.png").json
    assert json.loads(Path("fit.json").read_text()) == fit
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    X = pd.get_dummies(pd.read_csv("table.csv"), prefix_sep="=", dtype=float)
    expected = sum(v * (X[name] - fit["means"][name]) for name, v in fit["directions"][0].items())
    scores = pd.read_csv("z.csv")
    assert (list(scores), scores.row[0]) == (["row", "direction_1", "y"], 2)
    np.testing.assert_allclose(scores.direction_1, expected, atol=1e-12)
    run(*FIT, "-o", "fit.csv")
    loadings = pd.read_csv("fit.csv", index_col="variable").direction_1
    assert loadings.to_dict() == pytest.approx(fit["directions"][0])


def test_the_stored_format_keeps_every_field_of_its_sample():
    sample, fit = json.loads(SAMPLE.read_text()), run("fit", "--dataset", "iris", "--json").json
    for field in sample.keys() - {"seconds", "results", "path", "directions", "means"}:
        assert fit[field] == sample[field]
    assert fit["directions"][0] == pytest.approx(sample["directions"][0])
    assert fit["means"] == pytest.approx(sample["means"])
    assert fit["path"][0][0].keys() >= sample["path"][0][0].keys()
    assert ms.Result.from_dict(sample["results"][0]).selected == tuple(fit["selected"])


@pytest.mark.parametrize("dash", [["-"], []])
def test_standard_input(dash, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("table.csv").read_bytes())))
    piped = run("fit", *dash, "-t", "Y", "--json").json
    assert piped["directions"] == run(*FIT, "--json").json["directions"]


def test_names_stay_plain_text():
    names = {"a": "[bold]a[/x] :smile:", "b": "=cmd|b", "c": "c\x1b[2J", "y": r"$\frac{y$"}
    pd.read_csv("table.csv").rename(columns=names).to_csv("odd.csv", index=False)
    files = "-o", "out.csv", "--plot", "out.svg"
    done = run("fit", "odd.csv", "-t", names["y"], "-k", 4, *files, terminal=True)
    for shown in names["a"], names["y"], r"c\x1b[2J":
        assert shown in done.out
    assert "\x1b" not in done.out + Path("out.svg").read_text()
    assert "\n'=cmd|b," in Path("out.csv").read_text()
    assert "\x1b" not in refusal("fit", "odd.csv", "-t", "nothing")


def test_a_limit_gives_an_answer_and_says_what_is_not_proved():
    done = run("fit", "--dataset", "digits", "-k", 20, "--time-limit", 0)
    assert (done.code, done.err) == (0, "")
    assert done.out.startswith("Not fully proved. Stopped by the time limit. Selected")


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_prints_the_incumbent():
    done = run(*FIT, "--json")
    assert (done.code, done.json["stopped_by"]) == (0, "interrupt")
    assert done.json["selected"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("fit", "No table"),
        ("fit table.csv", "--target. The columns are: a, b"),
        ("fit absent.csv -t y", "No such file"),
        ("fit . -t y", "directory"),
        ("fit table.csv --dataset iris", "Choose one"),
        ("fit --dataset irs", "Unknown data set"),
        ("fit table.csv -t z", "Unknown column"),
        ("fit table.csv -t y --method sur", "Unknown method"),
        ("fit table.csv -t y --backend cplex", "Unknown backend"),
        ("fit table.csv -t y -k 0", "at least 1"),
        ("fit table.csv -t y -k 2.5", "bic"),
        ("fit table.csv -t y -k 2,2 -d 3", "-d is 3"),
        ("fit table.csv -t y -k 1 --include a,b", "forces in 2"),
        ("fit table.csv -t y --time-limit -1", "--time-limit must"),
        ("fit table.csv -t y --slices 1", "--slices"),
        ("fit table.csv -t y --encoding klingon", "Unknown encoding"),
        ("fit table.csv -t y -o absent/fit.json", "does not exist"),
        ("fit table.csv -t y --scores ./table.csv", "an input"),
        ("fit table.csv -t y --scores x.csv -o x.csv", "the file of --output"),
        ("fit table.csv -t y --plot fit.doc", ".png"),
        ("fit table.csv -t y --scores z.xlsx", ".csv"),
    ],
)
def test_bad_input_is_one_message(flags, message):
    assert message in refusal(*flags.split(), "--json")


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_link_to_the_input_is_not_overwritten(link):
    link("table.csv", "link.csv")
    assert "an input" in refusal(*FIT, "--scores", "link.csv")
