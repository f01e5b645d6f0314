from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mio_sdr as ms
from tests.cli.running import refusal, run


@pytest.fixture(autouse=True)
def table(folder):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((120, 4)), columns=["dose", "age", "u", "v"])
    table["site"], table["w"] = rng.choice(["north", "south", "west"], 120), rng.integers(1, 4, 120)
    table["yield"] = table.dose + (table.site == "west") + rng.standard_normal(120) / 3
    table.loc[3, "age"] = np.nan
    table.to_csv("trial.csv", index=False)
    flags = "-t", "yield", "--weights", "w", "--ignore", "v", "--certificate", "proof"
    assert run("fit", "trial.csv", *flags).code == 0
    return table


@pytest.mark.parametrize("writer", ["to_csv", "to_excel", "to_parquet"])
def test_any_order_of_rows_and_any_format(table, writer):
    name = "copy." + writer[3:].replace("excel", "xlsx")
    getattr(table.sample(frac=1, random_state=0).iloc[:, ::-1], writer)(name, index=False)
    done = run("verify", name, "proof", "--json")
    assert (done.code, done.json["verified"], done.json["complete"]) == (0, True, True)
    assert done.json["directions"][0]["selected"] == ["dose", "site"]


def test_the_screen_says_what_was_proved_and_what_was_not():
    screen = " ".join(run("verify", "proof", "trial.csv").out.split())
    proved, _, not_proved = screen.partition("Not proved")
    for shown in "Verified.", "119 rows", "weighted by w", "dose and site reach", "better BIC":
        assert shown in proved
    assert "Anything about v, which the fit left out." in not_proved


def test_a_table_on_which_the_claim_is_false_fails(table):
    table.assign(u=table["yield"] + table.u / 10).to_csv("other.csv", index=False)
    done = run("verify", "proof", "other.csv")
    assert (done.code, done.out[:13]) == (1, "Not verified.")


def test_a_tuned_fit_of_a_data_set():
    assert run("fit", "--dataset", "iris", "--auto", "--certificate", "iris.proof").code == 0
    done = run("verify", "iris.proof", "--dataset", "iris")
    assert (done.code, "The choice of k, the ridge" in done.out) == (0, True)


def test_a_fit_in_python_verifies_on_a_file(table):
    table, site = table.dropna(), table.dropna().site.to_numpy()
    sdr = ms.SparseSDR(k=2, certify=True).fit(table[["dose", "u", "yield"]], site, table.w)
    sdr.certificate_.save("python.proof")
    table.to_csv("complete.csv", index=False)
    assert "lacks the column y" in refusal("verify", "python.proof", "complete.csv")
    assert run("verify", "python.proof", "complete.csv", "-t", "site", "--weights", "w").code == 0


def test_bad_input_is_one_message():
    assert "CERTIFICATE TABLE" in refusal("verify", "proof")
    assert "CERTIFICATE TABLE" in refusal("verify", "proof", "trial.csv", "A.csv")
    assert "-k does not apply" in refusal("verify", "proof", "trial.csv", "-k", 3)
    assert "None of these" in refusal("verify", "trial.csv", "trial.csv")
    flags = "fit", "trial.csv", "-t", "yield", "--certificate"
    assert "an input" in refusal(*flags, "trial.csv")
    assert "honour --certificate" in refusal(*flags, "other", "--backend", "highs")
    Path("proof").write_bytes(Path("proof").read_bytes()[:-20])
    assert "cut off" in refusal("verify", "proof", "trial.csv")
