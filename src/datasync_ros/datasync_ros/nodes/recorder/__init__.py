"""recorder: writes the bag, shows progress, ends the run and writes its results."""
