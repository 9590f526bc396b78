"""The command, called in this process."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from scenephot._cli import app


class Done(NamedTuple):
    code: int
    stdout: str
    stderr: str


def scenephot(*words):
    out, err = io.StringIO(), io.StringIO()
    one_core = patch.object(app, "_cores", lambda: 1)  # the other tests have the rest
    with (
        patch("sys.argv", ["scenephot", *map(str, words)]),
        one_core,
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            app.main()
        except SystemExit as end:
            return Done(end.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")
