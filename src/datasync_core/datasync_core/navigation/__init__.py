"""How a robot gets to its place when something is in the way.

All of this is heuristic, and none of it is needed for safety: `avoidance` limits whatever is chosen
here. Bags record the choices and replay does not recompute them, so the tuning can change freely.

    planner             the local planner: right of way, the goal, and when to leave the controller
    velocity_obstacles  the velocity that avoids moving robots
    route               the shortest route round what stands still
    parking             where a body should stand so that its controlled point is at its place
    convoy_trail        catching up along the leader's track

Positions and velocities are complex numbers, x + iy.
"""
