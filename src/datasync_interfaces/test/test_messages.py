"""Every message has working type support, and the definition that the recorder reads."""

from pathlib import Path

import pytest
from ament_index_python import get_package_share_directory
from rclpy.serialization import deserialize_message, serialize_message

from datasync_interfaces import msg

SOURCES = sorted(Path(__file__).parents[1].glob("msg/*.msg"))


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_it_is_installed_and_survives_the_wire(source):
    share = Path(get_package_share_directory("datasync_interfaces"))
    assert (share / "msg" / source.name).read_bytes() == source.read_bytes()
    kind = getattr(msg, source.stem)
    assert deserialize_message(serialize_message(kind()), kind) == kind()
