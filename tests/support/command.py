"""Running the command in the test's own process."""

import contextlib
import io
from pathlib import Path
from typing import NamedTuple

import pytest

from gsmp.cli.main import main

DATA = Path(__file__).parent.parent / "data"


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def command(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as end:
        main([str(word) for word in words])
    return Outcome(end.value.code, out.getvalue(), err.getvalue())
