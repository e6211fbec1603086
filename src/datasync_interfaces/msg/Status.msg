# The nodes of one process: all of them at intervals, and those that changed in between.
NodeStatus[] nodes
