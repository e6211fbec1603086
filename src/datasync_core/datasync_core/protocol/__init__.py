"""One step of the protocol, as plain state and arithmetic. Nodes, simulator and replay share it."""
