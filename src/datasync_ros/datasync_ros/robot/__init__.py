"""A mobile robot's standard topics, for the nodes that drive, guard, simulate or record one."""
