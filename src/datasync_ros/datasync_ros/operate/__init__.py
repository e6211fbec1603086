"""`datasync status`, `start`, `stop` and `estop`."""
