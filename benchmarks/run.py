"""Prints figures beside their targets: ./dev python benchmarks/run.py [NAME...]."""

import importlib
import os
import sys
import tempfile
from pathlib import Path

from table import markdown

USUAL = (
    "follower_step",
    "live_fleet",
    "learning",
    "offline",
    "readers",
    "bag_memory",
    "stopping",
    "formations",
    "robot_control",
)
# These take long, need root (traffic), or measure no speed.
ON_REQUEST = ("soak", "keeping_apart", "traffic", "steps", "false_stops")


def main(names: list[str]) -> int:
    if unknown := set(names) - {*USUAL, *ON_REQUEST}:
        print(f"no benchmark {', '.join(unknown)}; there are {', '.join(USUAL + ON_REQUEST)}")
        return 2
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    # Some of these send emergency stops: keep them away from any real fleet.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(30 + os.getpid() % 70)
    rows = []
    with tempfile.TemporaryDirectory() as home:
        os.environ["ROS_HOME"] = home
        for name in names or USUAL:
            print(f"measuring {name}...", file=sys.stderr, flush=True)
            measured = importlib.import_module(name).measure()
            rows += measured
            for row in measured:
                print(f"  {row.work}: {row.measured}", file=sys.stderr, flush=True)
    print(markdown(rows))
    return 0 if all(row.holds for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
