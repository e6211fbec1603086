"""The time from a failure to the zero command, as the base sees it. The worst of a few tries."""

import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from support.command import COMMAND
from support.probe import Probe
from support.processes import Jobs
from support.rig import Rig, learn_robot_gains
from table import Row

TRIES = 3
LIMIT = 0.3  # seconds


def measure() -> list[Row]:
    times: dict[str, list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch, Jobs(Path(scratch)) as jobs, Probe() as probe:
        rig = Rig(probe, jobs, learn_robot_gains(jobs))

        def time_to_zero(what: str, cause: Callable[[], object]) -> None:
            times[what].append(rig.time_to_zero(cause))

        away = {"ROS_HOME": f"{scratch}/elsewhere"}

        def operate(*arguments: str, **environment: str) -> None:
            job = jobs.start(*COMMAND, *arguments, environment=environment)
            probe.wait(lambda: job.poll() is not None)

        for what, how in (("Ctrl-C", "interrupt"), ("SIGTERM", "terminate")) * TRIES:
            job = rig.run("--start")
            time_to_zero(what, getattr(job, how))
            probe.wait(lambda job=job: job.poll() is not None)

        rig.start_unsupervised()
        for _ in range(TRIES):
            for kind in ("follower", "watchdog"):
                time_to_zero(f"SIGKILL of the {kind}", partial(rig.kill, kind))
                rig.restart(kind)
            for what, fault in (
                ("odometry stops", "silent"),
                ("NaN odometry", "nan"),
                ("leaving the arena", "outside"),
            ):
                time_to_zero(what, partial(rig.break_odometry, fault))
                rig.break_odometry("")
            operate("start", "lab")
            for what, cause in (
                ("e-stop on its topic", rig.press_estop),
                ("`datasync estop` beside a share, start-up included", partial(operate, "estop")),
                (
                    "`datasync estop` elsewhere, start-up included",
                    partial(operate, "estop", **away),
                ),
            ):
                time_to_zero(what, cause)
                operate("estop", "lab", "--release")
                operate("start", "lab")
    return [
        Row(
            f"Time to zero: {what}",
            "",
            f"{max(each):.3f} s",
            f"at most {LIMIT} s",
            max(each) <= LIMIT,
        )
        for what, each in times.items()
    ]
