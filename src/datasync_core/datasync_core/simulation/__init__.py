"""The whole job without ROS: simulated plants, their experiments, and the closed loop."""

from datasync_core.simulation.loop import require_plants, simulate

__all__ = ["require_plants", "simulate"]
