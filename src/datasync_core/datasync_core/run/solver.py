"""Learning in a process of its own, so that no control loop waits for it or imports its solvers."""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.exit_status import dependency_problem
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.model.gains import Design
from datasync_core.model.samples import Samples
from datasync_core.run.parent import child_environment, end_with_parent
from datasync_core.run.saved import SavedState

_NICENESS = 5

Result = tuple[Samples, Design]


@dataclass(frozen=True)
class Job:
    fleet: Fleet
    follower: Follower
    F: Array
    samples: Samples | None  # None: read the follower's `data`
    data_file: Path | None
    gains_file: Path | None
    saved: SavedState | None


class Solver:
    """Takes jobs in turn. The worker exists only while there is work: it is large."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._worker: subprocess.Popen[bytes] | None = None
        self._last: Future[Result] | None = None

    def submit(self, job: Job) -> Future[Result]:
        self._last = future = self._thread.submit(self._solve, job)
        self._thread.submit(self._retire_after, future)
        return future

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        if (worker := self._worker) is not None:
            worker.kill()
            worker.wait()

    def _solve(self, job: Job) -> Result:
        if self._worker is None or self._worker.poll() is not None:
            self._worker = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **child_environment()},
                start_new_session=True,
            )
        assert self._worker.stdin and self._worker.stdout
        try:
            pickle.dump(job, self._worker.stdin)
            self._worker.stdin.flush()
            result: Result | str = pickle.load(self._worker.stdout)
        except (EOFError, OSError) as error:
            raise RuntimeError(f"the solver of {job.follower.name} died") from error
        if isinstance(result, str):
            raise InputError(result)
        return result

    def _retire_after(self, future: Future[Result]) -> None:
        if future is self._last and self._worker is not None:
            self._worker.communicate()
            self._worker = None


def _learn(job: Job) -> Result:
    from datasync_core.gains_file import make_gains, write_gains
    from datasync_core.learning import learn_follower
    from datasync_core.logs.load import load_samples
    from datasync_core.logs.text_log import write_samples

    samples = job.samples or load_samples(job.follower, job.fleet.period)
    design = learn_follower(job.fleet, job.follower, samples)
    gains = make_gains(job.fleet, job.F, {job.follower.name: design})
    try:
        if job.saved:
            job.saved.keep(gains, job.samples)
        if job.data_file and samples.count:
            write_samples(job.data_file, samples)
        if job.gains_file:
            write_gains(job.gains_file, gains)
    except (InputError, OSError) as error:
        print(f"warning: {job.follower.name} could not save its results: {error}", file=sys.stderr)
    return samples, design


def _serve() -> None:
    end_with_parent(signal.SIGKILL)
    os.nice(_NICENESS)
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not end up among the results
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        result: Result | str
        try:
            result = _learn(pickle.load(sys.stdin.buffer))
        except InputError as error:
            result = str(error)
        except Exception as error:
            if not (result := dependency_problem(error)):
                raise
        pickle.dump(result, results)
        results.flush()


if __name__ == "__main__":
    _serve()
