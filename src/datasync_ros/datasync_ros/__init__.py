"""The ROS 2 nodes: wiring and timing around datasync_core."""
