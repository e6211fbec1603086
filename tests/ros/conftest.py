import os

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("datasync_interfaces.msg")

from support.probe import Probe
from support.processes import Jobs
from support.rig import Rig, learn_robot_gains


@pytest.fixture(autouse=True)
def _apart_from_other_fleets(monkeypatch, tmp_path):
    """`datasync estop` stops every fleet in its domain, and saved gains outlive a test."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    monkeypatch.setenv("ROS_DOMAIN_ID", str(30 + (5 * os.getppid() + worker) % 70))
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))


@pytest.fixture
def jobs(tmp_path):
    with Jobs(tmp_path) as started:
        yield started
    for job in started.started:
        print(f"--- {job.args[2:]}\n{job.output}")  # shown if the test fails
        assert "Traceback" not in job.output and "internal error" not in job.output


@pytest.fixture
def probe():
    with Probe() as node:
        yield node


@pytest.fixture(scope="session")
def robot_gains(tmp_path_factory):
    with Jobs(tmp_path_factory.mktemp("robot")) as started:
        return learn_robot_gains(started)


@pytest.fixture
def rig(probe, jobs, robot_gains):
    return Rig(probe, jobs, robot_gains)
