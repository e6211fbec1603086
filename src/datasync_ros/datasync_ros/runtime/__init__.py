"""What the nodes of one process share: parameters, time, the permission to move, status, QoS."""
