"""Samples that a linear system explains to rounding."""
