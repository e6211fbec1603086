"""A virtual leader that obeys twists."""

from __future__ import annotations

import cmath
import math

from datasync_core.leaders.motion import TURN_RAMP, Motion, approach, limited, ramp_state
from datasync_core.model.fleet import Fleet
from datasync_core.model.geometry import Twist
from datasync_core.model.leader import Joystick, scripted


class JoystickLeader:
    def __init__(self, joystick: Joystick, fleet: Fleet) -> None:
        self._joystick, self._period = joystick, fleet.period
        self._position = complex(*joystick.start[:2])
        self._heading = joystick.start[2]
        self._velocity, self._turn_rate = 0j, 0.0  # in its own frame
        self._command = (0j, 0.0)
        self._commanded_at = -math.inf

    def command(self, twist: Twist, now: float) -> bool:
        """Take a twist. Return False, and ignore it, if it is not finite."""
        ahead, left, turn = twist
        if not math.isfinite(abs(ahead) + abs(left) + abs(turn)):
            return False
        joystick = self._joystick
        velocity = limited(complex(ahead, left), joystick.max_speed)
        self._command = velocity, limited(turn, joystick.max_turn_rate)
        self._commanded_at = now
        return True

    def play_script(self, now: float) -> None:
        """Take the command that the config's script gives at this time."""
        self.command(scripted(self._joystick.script, now), now)

    def step(self, now: float, speed_factor: float) -> Motion:
        joystick, period = self._joystick, self._period
        if speed_factor == 0:
            self._velocity, self._turn_rate, self._commanded_at = 0j, 0.0, -math.inf
        fresh = now - self._commanded_at <= joystick.timeout
        velocity, turn_rate = self._command if fresh else (0j, 0.0)
        speeding, turning = joystick.max_acceleration, joystick.max_turn_rate / TURN_RAMP
        self._velocity = approach(self._velocity, speed_factor * velocity, speeding * period)
        self._turn_rate = approach(self._turn_rate, speed_factor * turn_rate, turning * period)

        turn = self._turn_rate * period
        in_room = self._velocity * cmath.rect(1.0, self._heading + turn / 2)
        motion = Motion(ramp_state(self._position, in_room), self._heading, self._turn_rate)
        self._position += in_room * period
        self._heading += turn
        return motion

    def restore(self, motion: Motion) -> None:
        self._position, self._heading = motion.position, motion.heading
