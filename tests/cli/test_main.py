import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import mio_sdr as ms
from mio_sdr.cli import inputs, main
from mio_sdr.cli.library import in_flags
from tests.cli.running import run

DOCS = Path(__file__).parents[2] / "docs"
COMMANDS = "fit", "predict", "solve", "verify", "compare"


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mio_sdr", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in (*COMMANDS, "study"))
    assert not re.search(r"\| +(numpy|rich|pandas|numba|scipy)$", done.stderr, re.MULTILINE)


def test_version_and_no_arguments():
    assert run("--version").out == f"mio-sdr {ms.__version__}\n"
    assert run().out == run("-h").out


def test_a_mistyped_option_is_exit_2():
    done = run("solve", "A.csv", "-k", 2, "--jsn")
    assert (done.code, done.out, "--json" in done.err) == (2, "", True)


def test_ctrl_c_before_the_search(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(inputs, "read_pair", interrupted)
    assert run("solve", "A.csv", "-k", 2) == (130, "", "Interrupted.\n")


def test_standard_input_in_an_ascii_locale():
    done = subprocess.run(
        [sys.executable, "-m", "mio_sdr", "solve", "-", "-k", "1"],
        input="é,b\n2,0\n0,1\n".encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        check=True,
    )
    assert rb"\xe9" in done.stdout


@pytest.mark.usefixtures("folder")
def test_files_are_saved_when_the_reader_has_left():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, redirect_stdout(pipe), pytest.raises(SystemExit) as stop:
        main(["solve", "A.csv", "-k", "2", "-o", "out.json"])
    assert (stop.value.code, Path("out.json").exists()) == (0, True)


@pytest.mark.parametrize(
    ("library", "command_line"),
    [
        ("Raise time_limit or lower max_k.", "Raise --time-limit or lower --max-k."),
        ("Use backend='native' with joint=True.", "Use --backend native with --joint."),
        ('Pass ridge=0.1 or shrinkage="auto".', "Pass --ridge 0.1 or --shrinkage auto."),
        ("Unknown variable 'time_limit' at k = 3.", "Unknown variable 'time_limit' at k = 3."),
    ],
)
def test_messages_name_flags(library, command_line):
    assert in_flags(library) == command_line


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_covers_every_flag(command):
    manual = "".join(
        (DOCS / f"{page}.md").read_text() for page in ("command-line", "files", "tables")
    )
    lines = re.findall(r"^  ((?:-[\w-]+,? )+)", run(command, "--help").out, re.MULTILINE)
    assert len(lines) > 5
    for line in lines:
        assert any(f"`{flag}" in manual for flag in re.findall(r"-[\w-]+", line)), line


@pytest.mark.usefixtures("folder")
def test_the_examples_of_the_manual_run():
    examples = re.findall(r"^\$ mio-sdr (.*)", (DOCS / "command-line.md").read_text(), re.MULTILINE)
    assert len(examples) > 5
    for example in examples:
        assert run(*shlex.split(example)).code == 0, example
