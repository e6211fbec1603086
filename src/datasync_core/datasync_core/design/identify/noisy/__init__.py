"""Samples with noise: their faults, the long model, and the simple ones that it leaves standing."""
