"""Subscribers that turn a robot's sensor topics into measurements for the core."""
