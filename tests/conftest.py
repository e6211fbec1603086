"""Keeps the suite repeatable, and away from the user's robots and home folder."""

import os
import shutil
import signal
import tempfile

import pytest
from hypothesis import settings

# Set on import: numpy reads the thread counts as it loads, which is during collection.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":  # which does not know the discovery range
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
# Each of these would reach other hosts in spite of that range, or write outside ROS_HOME.
for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOG_DIR"):
    os.environ.pop(variable, None)

# The tests start hundreds of processes, each of which would otherwise compile our source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_configure(config: pytest.Config) -> None:
    ros_home = tempfile.mkdtemp(prefix="datasync-ros-home-")
    os.environ["ROS_HOME"] = ros_home
    config.add_cleanup(lambda: shutil.rmtree(ros_home, ignore_errors=True))
