"""A whole fleet: ros2 launch datasync_bringup fleet.launch.py fleet:=FILE."""

from launch import LaunchDescription

from datasync_ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(
        {
            "fleet": None,
            "steps": "1000",
            "out": "",
            "gains": "",
            "start": "false",
            "only": "",
            "collect_only": "false",
            "reuse": "true",
            "processes": "0",
            "use_sim_time": "false",
            "thin": "1",
        }
    )
