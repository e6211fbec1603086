"""One computer's share: ros2 launch datasync_bringup robot.launch.py fleet:=FILE robot:=NAME."""

from launch import LaunchDescription

from datasync_ros.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe(
        {
            "fleet": None,
            "only": None,
            "steps": "0",
            "out": "",
            "gains": "",
            "start": "false",
            "collect_only": "false",
            "reuse": "true",
            "use_sim_time": "false",
        },
        called={"only": "robot"},
    )
