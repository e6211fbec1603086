"""Data-driven output synchronisation of a fleet. This package imports no ROS."""
