"""The executables are where `ros2 run` and launch look. The main suite is in tests/."""

import os
from importlib.metadata import distribution
from pathlib import Path

from ament_index_python import get_package_prefix


def test_every_executable_is_installed_and_loads():
    folder = Path(get_package_prefix("datasync_ros"), "lib/datasync_ros")
    entries = distribution("datasync_ros").entry_points
    assert {"leader_node", "datasync_learner", "datasync_follower", "sim_plant"} <= entries.names
    for entry in entries:
        assert os.access(folder / entry.name, os.X_OK)
        assert callable(entry.load())
