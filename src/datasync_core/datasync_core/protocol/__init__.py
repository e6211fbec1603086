"""A follower's side of the protocol, without ROS. Begin with `follower.py`."""
