"""The executables. Each runs one kind of node; `node_host` runs the mix named in `nodes`."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable

from datasync_core.errors import InputError
from datasync_core.run.parent import STOP_SIGNALS, end_with_parent


def _executable(kind: str | None) -> Callable[[], int]:
    def main() -> int:
        # rclpy's own handlers would shut the context down before a stop could be sent.
        signals: list[int] = []
        for number in STOP_SIGNALS:
            signal.signal(number, lambda number, _: signals.append(number))
        end_with_parent(signal.SIGTERM)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from datasync_ros.host import host

        try:
            return host(kind, signals)
        except (InputError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except Exception as error:
            if os.environ.get("DATASYNC_DEBUG"):
                raise
            print(f"internal error: {type(error).__name__}: {error}", file=sys.stderr)
            return 70

    return main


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
