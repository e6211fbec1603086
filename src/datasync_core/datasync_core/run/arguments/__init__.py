"""From a node's command line, or a launch file's arguments, to its settings."""
