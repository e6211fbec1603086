"""The executables. Each runs one kind of node; `node_host` runs the mix named in `nodes`."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable
from functools import partial

from datasync_core.exit_status import exit_status_of
from datasync_core.run.parent import catch_stop_signals, end_with_parent, outlive_launcher


def _executable(kind: str | None) -> Callable[[], int]:
    return partial(exit_status_of, partial(_run, kind))


def _run(kind: str | None) -> int:
    # rclpy's own handlers would shut the context down before a stop could be sent.
    signals = catch_stop_signals()
    end_with_parent(signal.SIGTERM)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from datasync_core.errors import printable
    from datasync_core.run.arguments import configure, parse_ros_arguments, usage

    if {"-h", "--help"} & set(sys.argv[1:]):
        print(usage(kind))
        return 0
    arguments = parse_ros_arguments(sys.argv[1:])
    configuration = configure(kind, arguments)
    for warning in configuration.warnings:
        print(printable(f"warning: {warning}"), file=sys.stderr)
    if configuration.runs("watchdog"):
        outlive_launcher()
    from datasync_ros.host import host

    return 128 + signals[0] if signals else host(configuration, arguments.for_rcl, signals)


leader_node = _executable("leader")
datasync_learner = _executable("learner")
datasync_follower = _executable("follower")
sim_plant = _executable("plant")
sim_base = _executable("base")
robot_bridge = _executable("bridge")
watchdog = _executable("watchdog")
recorder = _executable("recorder")
markers = _executable("markers")
replay_player = _executable("player")
node_host = _executable(None)

if __name__ == "__main__":
    sys.exit(globals()[sys.argv.pop(1)]())
