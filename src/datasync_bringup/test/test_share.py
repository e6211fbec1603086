"""The launch files and example fleets are installed, and the fleets find their data there."""

from pathlib import Path

import pytest
from ament_index_python import get_package_share_directory

from datasync_core.fleet import load_fleet

REPOSITORY = Path(__file__).resolve().parents[3]
SHARE = Path(get_package_share_directory("datasync_bringup"))


@pytest.mark.parametrize("name", ["fleet", "robot", "replay"])
def test_the_launch_file_is_installed(name):
    path = f"launch/{name}.launch.py"
    assert (SHARE / path).read_bytes() == (REPOSITORY / path).read_bytes()


@pytest.mark.parametrize("name", sorted(path.name for path in REPOSITORY.glob("config/*.yaml")))
def test_the_installed_fleet_loads_and_has_its_data(name):
    followers = load_fleet(SHARE / "config" / name).followers.values()
    paths = [path for follower in followers if follower.data for path in follower.data.paths]
    assert [path for path in paths if not path.exists()] == []
