"""How every process of datasync joins DDS, and leaves it."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterable
from pathlib import Path

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

# Only Fast DDS 3 reads the first, and only it needs the profile.
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_LOCAL_PROFILE = Path("DEFAULT_FASTDDS_PROFILES.xml")
_EXIT_TIME = 10  # seconds


def start_ros() -> None:
    """Signals are left to the caller. A Fast DDS profile of the user's own takes precedence."""
    if not (any(map(os.environ.get, _PROFILE_VARIABLES)) or _LOCAL_PROFILE.exists()):
        os.environ[_PROFILE_VARIABLES[0]] = str(Path(__file__).with_name("fastdds.xml"))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)


def leave_ros(nodes: Iterable[Node]) -> None:
    """Call this last. With a node left over, Fast DDS leaves its files behind in /dev/shm."""
    # Fast DDS can spin for ever on its way out, if a peer leaves just then.
    signal.alarm(_EXIT_TIME)
    for node in nodes:
        node.destroy_node()
    rclpy.shutdown()
