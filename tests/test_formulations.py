"""Each experiment in formulations/ runs, passes its own checks, and is in the README."""

import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "formulations"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.py")), ids=lambda path: path.stem)
def test_it_runs(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out
    assert f"({path.name})" in (FOLDER / "README.md").read_text(encoding="utf-8")
