"""Running a fleet as processes. The nodes themselves are in `datasync_ros`."""
