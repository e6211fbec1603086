"""A leader without hardware: a script stands in for the joystick, or drives a simulated robot."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.leaders.kinds import kind_of
from datasync_core.leaders.steered import SteeredLeader
from datasync_core.leaders.stragglers import speed_factor_for
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.broadcast import broadcast
from datasync_core.model.fleet import LEADER, Fleet, SimBase
from datasync_core.model.geometry import STILL
from datasync_core.model.leader import SimulatedDrive, scripted
from datasync_core.simulation.base import BaseModel

_STANDS = "nobody steers the leader in a simulation, so it stands still"


class ScriptedRobot:
    def __init__(self, fleet: Fleet, drive: SimulatedDrive) -> None:
        self._script, self._period = drive.script, fleet.period
        base = SimBase(lag=drive.lag, noise=drive.noise)
        self.base = BaseModel(base, "diff_drive", fleet.period, fleet.seed, LEADER)
        self._driven = 0  # steps

    def pose(self) -> Measurement:
        return self.base.measure()

    def step(self, *, held: bool = False) -> Measurement:
        """Return the present pose, then drive for a period. It stands while the fleet is `held`."""
        measured = self.pose()
        self.base.command(STILL if held else scripted(self._script, self._driven * self._period))
        self.base.advance(self._period)
        self._driven += not held
        return measured


class Rehearsal:
    """Runs any fleet's leader from step 0 on, without hardware or an operator."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._x_r = fleet.leader.x0
        self._step = 0
        self._leader = None if fleet.steering is None else SteeredLeader(fleet)
        config = None if fleet.steering is None else fleet.steering.source
        self._stand_in = None if config is None else kind_of(config).stand_in
        missing = "" if config is None else config.missing_for_simulation()
        self.warnings: tuple[str, ...] = (f"{_STANDS}: {missing}",) if missing else ()
        self._robot = None
        if (robot := fleet.leading_robot) is not None:
            self._robot = ScriptedRobot(fleet, robot.sim or SimulatedDrive(script=()))
        # In lockstep the leader runs ahead of its followers, and cannot know of them in time.
        waits = fleet.steering is not None and fleet.steering.waits
        self.heeds_stragglers = waits and fleet.clock == "realtime"

    def step(self, lag: float = 0.0) -> Array:
        """Return the next broadcast, given the largest error of any follower in metres."""
        if self._leader is None:
            x_r, self._x_r = self._x_r, self._fleet.leader.S @ self._x_r
            return x_r
        now = self._step * self._fleet.period
        if self._stand_in is not None:
            self._stand_in(self._leader.source, now)
        if self._leader.robot is not None and self._robot is not None:
            self._leader.robot.measure(self._robot.step(), now)
        self._step += 1
        return self._leader.step(self._step - 1, now, speed_factor_for(lag, self._fleet.tolerance))


def rehearse(fleet: Fleet, steps: int) -> Array:
    """Return the broadcasts of a leader whose followers all keep up, a row for each step."""
    leader = Rehearsal(fleet)
    states = np.empty((steps, len(broadcast(fleet).S)))
    for step in range(steps):
        states[step] = leader.step()
    return states
