"""Starts rclpy the way that all of datasync's processes need it."""

from __future__ import annotations

import os
from pathlib import Path

import rclpy
from rclpy.signals import SignalHandlerOptions

# Only Fast DDS 3 reads the first, and only it needs the profile.
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_LOCAL_PROFILE = Path("DEFAULT_FASTDDS_PROFILES.xml")


def start_ros() -> None:
    """Signals are left to the caller. A Fast DDS profile of the user's own takes precedence."""
    if not (any(map(os.environ.get, _PROFILE_VARIABLES)) or _LOCAL_PROFILE.exists()):
        os.environ[_PROFILE_VARIABLES[0]] = str(Path(__file__).with_name("fastdds.xml"))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
