"""Keeping robots apart: a filter on each robot, between its control law and its limits.

`braking` says where a robot may still get to. `beacon` and `peers` divide the floor between robots,
and `brake` keeps the first within the second: that is the guarantee. `wayfinder` and its helpers
only choose a way, so that robots also arrive. `filter` joins all.
"""
