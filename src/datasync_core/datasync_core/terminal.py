"""Lines for the user, and progress on standard error. This loads fast: it imports no numpy."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from datasync_core.errors import printable

Progress = Callable[[str, int, int], None]  # what is being done, units done, units in all

_SECONDS_BETWEEN_LINES = 5.0


def say(line: str, style: str = "") -> None:
    """One line of standard output, in colour on a terminal."""
    if not (style and sys.stdout.isatty()):
        print(printable(line))
        return
    from rich.console import Console
    from rich.text import Text

    Console(soft_wrap=True).print(Text(printable(line), style))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}", "yellow")


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Give a callback that shows (what, done, total). A total of 0 means that it is unknown.

    It draws a bar on a terminal, and otherwise prints a line now and then.
    """
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        shown: dict[str, bars.TaskID] = {}

        def update(what: str, done: int, total: int) -> None:
            if what not in shown:
                for task in shown.values():
                    display.remove_task(task)
                shown.clear()
                shown[what] = display.add_task(what, total=total or None)
            display.update(shown[what], completed=done)

        yield update


class _Lines:
    def __init__(self) -> None:
        self._what = ""
        self._due = 0.0

    def __call__(self, what: str, done: int, total: int) -> None:
        if what == self._what and time.monotonic() < self._due:
            return
        self._what, self._due = what, time.monotonic() + _SECONDS_BETWEEN_LINES
        count = "" if not done else f" {done}/{total}" if total else f" {done}"
        print(f"{what}...{count}", file=sys.stderr, flush=True)
