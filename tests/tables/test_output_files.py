import json

import numpy as np
import pandas as pd

from mio_sdr.tables.output_files import printable, to_json, write_csv


def test_json_is_strict():
    data = {"values": np.array([1.5, np.nan, -np.inf]), "k": np.int64(3)}
    assert json.loads(to_json(data)) == {"values": [1.5, None, None], "k": 3}


def test_a_spreadsheet_finds_no_formula(tmp_path):
    frame = pd.DataFrame({"=1+1": ["@SUM(A1)", " -2+3", "\t=x", "é"], "x": [-1.5, 2, 3, 4]})
    write_csv(tmp_path / "out.csv", frame)
    lines = (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()
    assert lines == ["'=1+1,x", "'@SUM(A1),-1.5", "' -2+3,2.0", "\\t=x,3.0", "é,4.0"]


def test_only_what_steers_a_terminal_is_escaped():
    assert printable("a\x1b[2J\x9b\u202eb") == r"a\x1b[2J\x9b\u202eb"
    assert printable("température\xa0℃ 年") == "température\xa0℃ 年"
