"""Whether a robot's measurements can be true, and whether it does as it is told."""
