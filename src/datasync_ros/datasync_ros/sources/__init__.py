"""Subscribers that turn a robot's sensor topics into observations for the core."""
