"""The commands that act on a running fleet: status, start, stop, estop, form and locate."""
