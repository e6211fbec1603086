"""A leader without hardware: a script stands in for the joystick, or drives a simulated robot."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.leaders.joystick import JoystickLeader
from datasync_core.leaders.robot import RobotLeader
from datasync_core.leaders.steered import SteeredLeader
from datasync_core.leaders.stragglers import pace_for
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.broadcast import broadcast
from datasync_core.model.fleet import LEADER, Fleet, SimBase
from datasync_core.model.geometry import STILL, Twist
from datasync_core.model.leader import Joystick, LeadingRobot, Script, SimulatedDrive
from datasync_core.simulation.base import BaseModel

_STANDS = "nobody steers the leader in a simulation, so it stands still: give"


def scripted(script: Script, seconds: float) -> Twist:
    """The twist at this time. After its script a leader stands."""
    for lasts, speed, turn_rate in script:
        if seconds < lasts - 1e-9:
            return speed, 0.0, turn_rate
        seconds -= lasts
    return STILL


class ScriptedRobot:
    def __init__(self, fleet: Fleet, drive: SimulatedDrive) -> None:
        self._script, self._period = drive.script, fleet.period
        base = SimBase(lag=drive.lag, noise=drive.noise)
        self.base = BaseModel(base, "diff_drive", fleet.period, fleet.seed, LEADER)
        self._driven = 0  # steps

    def pose(self) -> Measurement:
        return self.base.measure()

    def step(self, *, held: bool = False) -> Measurement:
        """The pose now; then drive for a period. Its driver heeds a stop of the fleet."""
        measured = self.pose()
        self.base.command(STILL if held else scripted(self._script, self._driven * self._period))
        self.base.advance(self._period)
        self._driven += not held
        return measured


class Rehearsal:
    """Any fleet's leader, from step 0 on."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._x_r = fleet.leader.x0
        self._step = 0
        self._leader = None if fleet.steering is None else SteeredLeader(fleet)
        self._script: Script = ()
        self._robot = None
        source = fleet.steering and fleet.steering.source
        self.warnings: tuple[str, ...] = ()
        if isinstance(source, Joystick):
            self._script = source.script
            if not source.script:
                self.warnings = (f"{_STANDS} leader.joystick a `script`",)
        elif isinstance(source, LeadingRobot):
            self._robot = ScriptedRobot(fleet, source.sim or SimulatedDrive(script=()))
            if source.sim is None:
                self.warnings = (f"{_STANDS} leader.robot a `sim`",)
        # In lockstep the leader runs ahead of its followers, and cannot know of them in time.
        waits = fleet.steering is not None and fleet.steering.waits
        self.heeds_stragglers = waits and fleet.clock == "realtime"

    def step(self, lag: float = 0.0) -> Array:
        """The next broadcast, when the worst follower is `lag` from its place."""
        if self._leader is None:
            x_r, self._x_r = self._x_r, self._fleet.leader.S @ self._x_r
            return x_r
        source, now = self._leader.source, self._step * self._fleet.period
        if isinstance(source, JoystickLeader):
            source.command(scripted(self._script, now), now)
        elif isinstance(source, RobotLeader) and self._robot is not None:
            source.measure(self._robot.step(), now)
        self._step += 1
        return self._leader.step(self._step - 1, now, pace_for(lag, self._fleet.tolerance))


def rehearse(fleet: Fleet, steps: int) -> Array:
    """The broadcasts of a leader whose followers all keep up, a row for each step."""
    leader = Rehearsal(fleet)
    states = np.empty((steps, len(broadcast(fleet).S)))
    for step in range(steps):
        states[step] = leader.step()
    return states
