"""The design for wheeled robots, which learns only how speed and turn rate answer their commands.

That position is the integral of velocity, wherever the robot is and however the room faces, is
known. So points and velocities are complex numbers here, and a controller with complex
coefficients is one that treats all directions alike.
"""
