"""The settings that datasync gives Fast DDS."""

import os
import re
import sys

import pytest
from rclpy.utilities import get_rmw_implementation_identifier

pytestmark = pytest.mark.skipif(
    "fastrtps" not in get_rmw_implementation_identifier(), reason="ROS is not on Fast DDS"
)

THREADS = """
import os, pathlib, rclpy
from datasync_ros.runtime.middleware import leave_ros, start_ros
start_ros(turn=2 if "SHARE" in os.environ else None)
node = rclpy.create_node("threads")
print(*(name.read_text() for name in pathlib.Path("/proc/self/task").glob("*/comm")))
leave_ros([node])
"""
OWN_PROFILE = """<dds xmlns="http://www.eprosima.com"><profiles>
<participant profile_name="own" is_default_profile="true"><rtps/></participant>
</profiles></dds>"""


def receivers(jobs, **environment):
    """What Fast DDS has threads for, out of UDP, shared memory and the type lookup service."""
    job = jobs.start(sys.executable, "-c", THREADS, environment=environment)
    assert job.finish() == 0 and not re.search("error|warn", job.output, re.IGNORECASE)
    return set(re.findall(r"dds\.(udp|shm|tls)\.(?!wdog)", job.output))


def test_a_process_receives_over_udp_only_and_looks_up_no_types(jobs):
    share = {"SHARE": "1", "ROS_STATIC_PEERS": "127.0.0.1"}
    assert receivers(jobs) == receivers(jobs, **share) == {"udp"}


def test_the_users_own_profile_takes_precedence(jobs, tmp_path):
    name = "FASTRTPS" if os.environ["ROS_DISTRO"] in ("humble", "jazzy") else "FASTDDS"
    own = tmp_path / "own.xml"
    own.write_text(OWN_PROFILE)
    assert "shm" in receivers(jobs, **{f"{name}_DEFAULT_PROFILES_FILE": str(own)})
    own.rename(tmp_path / f"DEFAULT_{name}_PROFILES.xml")
    assert "shm" in receivers(jobs)
