"""How every process of datasync joins DDS, and leaves it."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterable, Sequence
from pathlib import Path

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from datasync_core.errors import InputError
from datasync_core.files import write_atomically
from datasync_core.run.local import state_folder

_PROFILES = Path(__file__).parents[1]
_WITH_FAST_DDS_2 = ("humble", "iron", "jazzy")  # which still calls itself Fast RTPS
_EXIT_TIME = 10  # seconds


def start_ros(arguments: Sequence[str] = (), *, turn: int | None = None) -> None:
    """`arguments` are what follows --ros-args. Signals are left to the caller.

    With a `turn` from 0 to 2, the process announces itself to a network a third as often.
    """
    if not _user_has_set_up_fast_dds():
        name = "FASTRTPS" if os.environ.get("ROS_DISTRO") in _WITH_FAST_DDS_2 else "FASTDDS"
        profile = _PROFILES / "fastdds.xml"
        if turn is not None and _is_on_a_network():
            profile = _share_profile(turn)
        os.environ[f"{name}_DEFAULT_PROFILES_FILE"] = str(profile)
    try:
        rclpy.init(args=["--ros-args", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # a malformed argument, or variable such as ROS_DOMAIN_ID
        cause = str(error).partition(", at ")[0]
        raise InputError(f"ROS rejects its arguments or environment: {cause}") from error


def leave_ros(nodes: Iterable[Node]) -> None:
    """Call this last. With a node left over, Fast DDS leaves its files behind in /dev/shm."""
    # Fast DDS can spin for ever on its way out, if a peer leaves just then.
    signal.alarm(_EXIT_TIME)
    for node in nodes:
        node.destroy_node()
    rclpy.shutdown()


def _is_on_a_network() -> bool:
    local = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") in ("LOCALHOST", "OFF")
    return not local or bool(os.environ.get("ROS_STATIC_PEERS"))


def _share_profile(turn: int) -> Path:
    """Fast DDS greets a newcomer only once, and a busy one misses that and waits for the next
    announcement. Taken in turn, a share's come about 3 s apart, and any passes on a stop.
    """
    shipped, own = _PROFILES / "fastdds_share.xml", state_folder() / f"fastdds_share_{turn}.xml"
    try:
        with write_atomically(own) as file:
            file.write(shipped.read_text("utf-8").replace("<count>5<", f"<count>{5 + 10 * turn}<"))
    except InputError:
        return shipped
    return own


def _user_has_set_up_fast_dds() -> bool:
    transports = os.environ.get("FASTDDS_BUILTIN_TRANSPORTS") or "DEFAULT"
    return transports not in ("DEFAULT", "UDPv4") or any(
        os.environ.get(f"{name}_DEFAULT_PROFILES_FILE")
        or Path(f"DEFAULT_{name}_PROFILES.xml").exists()
        for name in ("FASTDDS", "FASTRTPS")
    )
