"""The `datasync` command: as a real process or, far cheaper, within the test's own."""

import io
import os
import subprocess
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from datasync_core.exit_status import exit_status_of

COMMAND = [sys.executable, "-m", "datasync_core"]


def datasync(*arguments: object, cwd: Path, status: int = 0) -> str:
    """Run it, require the exit status and no traceback or warning, and return all it printed."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONWARNINGS": "error::RuntimeWarning"},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    output = done.stdout + done.stderr
    assert done.returncode == status, output
    assert "Traceback" not in output, output
    return output


def datasync_in_process(*arguments: object, cwd: Path, status: int = 0) -> str:
    """The same without starting Python again, for tests that are not about the process itself."""
    from datasync_core.cli.app import app

    def run() -> int:
        try:
            app(list(map(str, arguments)), prog_name="datasync")
        except SystemExit as end:
            return end.code
        return 0

    printed = io.StringIO()
    with (
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(),
        redirect_stdout(printed),
        redirect_stderr(printed),
    ):
        patch.chdir(cwd)
        warnings.simplefilter("error", RuntimeWarning)
        ended_with = exit_status_of(run)
    output = printed.getvalue()
    assert ended_with == status, output
    assert "Traceback" not in output, output
    return output
