"""Runs the command line in this process, which spares each test the imports."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import pytest

from mio_sdr.cli import main


class Done(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


class _Terminal(io.StringIO):
    def isatty(self):
        return True


def run(*arguments, terminal=False):
    """With ``terminal``, standard error claims to be one."""
    out, err = io.StringIO(), _Terminal() if terminal else io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Done(stop.value.code, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one message of a run that must end as bad input."""
    done = run(*arguments)
    assert (done.code, done.out) == (2, ""), done
    (message,) = (line for line in done.err.splitlines() if not line.startswith("First run"))
    assert message.startswith("Error: ")
    return message
