"""Kinds of mobile base, and what a robot has learned about its own."""
