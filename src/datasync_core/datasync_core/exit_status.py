"""From an exception to a message and an exit status, with the standard library alone."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable

from datasync_core.errors import InputError, printable

BAD_INPUT = 2
INTERNAL_ERROR = 70
INTERRUPTED = 130

# The oldest versions that pyproject.toml allows. A colcon install does not enforce them.
OLDEST = {
    "clarabel": "0.10",
    "cvxpy": "1.5",
    "jinja2": "3.0",
    "lz4": "4.0",
    "matplotlib": "3.6",
    "mcap": "1.2",
    "numpy": "1.26",
    "rich": "13.7",
    "rosbags": "0.11",
    "ruamel.yaml": "0.18",
    "scipy": "1.11",
    "typer": "0.16",
    "zstandard": "0.22",
}
_OWN = ("datasync_core", "datasync_ros")
_INSTALL = "docs/install.md says how to install datasync's dependencies."


def exit_status_of(main: Callable[[], int]) -> int:
    """Call `main`, and print what ends it early."""
    try:
        return main()
    except KeyboardInterrupt:
        message, status = "interrupted", INTERRUPTED
    except Exception as error:
        if os.environ.get("DATASYNC_DEBUG"):
            raise
        message, status = _explain(error)
    print(printable(message), file=sys.stderr)
    return status


def dependency_problem(error: Exception) -> str:
    """The missing or outdated library behind an error; empty if there is none."""
    package = (error.name or "").partition(".")[0] if isinstance(error, ImportError) else None
    for name, oldest in OLDEST.items():
        involved = name in sys.modules or name.partition(".")[0] == package
        if involved and (found := _version(name)) and _numbers(found) < _numbers(oldest):
            return f"datasync needs {name} {oldest} or later, and this is {found}. {_INSTALL}"
    if package is None or package in _OWN:
        return ""
    if isinstance(error, ModuleNotFoundError) and package and error.name == package:
        return f"{package} is not installed for {sys.executable}. {_INSTALL}"
    return f"{package or 'a library'} is too old or incomplete ({error}). {_INSTALL}"


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, InputError):
        return f"error: {error}", BAD_INPUT
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return f"error: {place}{error.strerror or error}", BAD_INPUT
    if isinstance(error, MemoryError):
        return "error: out of memory: use fewer steps, followers or samples", BAD_INPUT
    if problem := dependency_problem(error):
        return f"error: {problem}", BAD_INPUT
    return (
        f"internal error: {type(error).__name__}: {error}\n"
        "This is a bug in datasync. Set DATASYNC_DEBUG=1 to see where it happened.",
        INTERNAL_ERROR,
    )


def _version(name: str) -> str:
    """Of the copy that was imported, where it tells: another may be installed beside it."""
    from importlib.metadata import PackageNotFoundError, version

    try:
        return str(getattr(sys.modules.get(name), "__version__", None) or version(name))
    except PackageNotFoundError:
        return ""


def _numbers(version: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", version)[:2]]
