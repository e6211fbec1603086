"""The `datasync` command as a real process."""

import os
import subprocess
import sys
from pathlib import Path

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
