"""Mobile robots, through the standard messages alone."""
