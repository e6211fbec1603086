from setuptools import find_packages, setup

NAME = "datasync_ros"
EXECUTABLES = [
    "datasync_follower",
    "datasync_learner",
    "leader_node",
    "markers",
    "node_host",
    "recorder",
    "replay_player",
    "robot_bridge",
    "sim_base",
    "sim_plant",
    "watchdog",
]

setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["fastdds.xml", "fastdds_share.xml", "py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    extras_require={"test": ["pytest"]},
    entry_points={"console_scripts": [f"{name} = {NAME}.main:{name}" for name in EXECUTABLES]},
)
