"""A bag into live learners: ros2 launch datasync_bringup replay.launch.py bag:=DIR."""

from launch import LaunchDescription

from datasync_ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe({"play": None, "rate": "1.0", "fleet": "", "out": ""}, called={"play": "bag"})
