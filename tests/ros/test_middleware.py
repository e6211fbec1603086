"""The settings that datasync gives Fast DDS."""

import os
import sys

import pytest
from rclpy.utilities import get_rmw_implementation_identifier

THREADS = """
import pathlib, rclpy
from datasync_ros.middleware import start_ros
start_ros()
node = rclpy.create_node("threads")
print(*(name.read_text() for name in pathlib.Path("/proc/self/task").glob("*/comm")))
"""
OWN_PROFILE = """<dds xmlns="http://www.eprosima.com"><profiles>
<participant profile_name="own" is_default_profile="true"><rtps/></participant>
</profiles></dds>"""


def looks_up_types(jobs, **environment):
    job = jobs.start(sys.executable, "-c", THREADS, environment=environment)
    assert job.finish() == 0 and "error" not in job.output.lower()
    return "dds.tls.replies" in job.output


def test_type_lookup_is_off_unless_the_user_has_a_profile(jobs, tmp_path):
    assert not looks_up_types(jobs)
    rmw = get_rmw_implementation_identifier()
    if "fastrtps" not in rmw or os.environ["ROS_DISTRO"] in ("humble", "jazzy"):
        pytest.skip("only Fast DDS 3 looks up types by default")
    own = tmp_path / "own.xml"
    own.write_text(OWN_PROFILE)
    assert looks_up_types(jobs, FASTDDS_DEFAULT_PROFILES_FILE=str(own))
    own.rename(tmp_path / "DEFAULT_FASTDDS_PROFILES.xml")
    assert looks_up_types(jobs)
