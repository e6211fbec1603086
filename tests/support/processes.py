"""Real processes for tests and benchmarks: started in the background, and ended by their ids."""

import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

from datasync_core.run.supervise import command_line
from support.command import COMMAND

PATIENCE = 90.0


def wait_for(condition, timeout=PATIENCE, idle=lambda: time.sleep(0.02)):
    """Give the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout} s"
        idle()
    return value


def descendants(pid):
    children = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, listing.read_text().split())
    return [*children, *(each for child in children for each in descendants(child))]


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Job(subprocess.Popen):
    """A process in a group of its own, as a shell would start it, with its output in a file."""

    def __init__(self, arguments, log, environment=None):
        self.log = log
        with log.open("w") as file:
            super().__init__(
                list(map(str, arguments)),
                env={**os.environ, **(environment or {})},
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def output(self):
        return self.log.read_text()

    def finish(self, timeout=2 * PATIENCE):
        return self.wait(timeout)

    def interrupt(self):
        """Ctrl-C in its terminal."""
        os.killpg(self.pid, signal.SIGINT)

    def child(self, *words):
        """The descendant with all these words on its command line."""
        for pid in descendants(self.pid):
            with suppress(OSError):
                line = Path(f"/proc/{pid}/cmdline").read_text()
                if all(word in line for word in words):
                    return pid
        return None


class Jobs:
    """Starts jobs in a folder. On leaving, nothing of them is left."""

    def __init__(self, folder):
        self.folder = folder
        self.started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        running = [job for job in self.started if job.poll() is None]
        family = [pid for job in running for pid in descendants(job.pid)]
        for job in running:
            job.terminate()
        for job in running:
            with suppress(subprocess.TimeoutExpired):
                job.wait(30)
            job.kill()
        for pid in filter(is_alive, family):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def start(self, *arguments, environment=None):
        self.started.append(Job(arguments, self.folder / f"{len(self.started)}.log", environment))
        return self.started[-1]

    def datasync(self, *arguments):
        return self.start(*COMMAND, *arguments)

    def succeed(self, *arguments):
        job = self.datasync(*arguments)
        assert job.finish() == 0, job.output
        return job.output

    def node(self, process):
        """One process of a plan, with no supervisor to clean up after it."""
        return self.start(*command_line(process), environment=process.environment)
