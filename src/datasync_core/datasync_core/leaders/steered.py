"""The leader of a fleet with `LeaderConfig`: from a source of motion to what is broadcast."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.leaders.changes import Changes
from datasync_core.leaders.formula import FormulaLeader
from datasync_core.leaders.kinds import kind_of
from datasync_core.leaders.motion import Motion, Source
from datasync_core.leaders.robot import RobotLeader
from datasync_core.leaders.track import LeaderTrack
from datasync_core.model.broadcast import Halt, Layout, Slot, broadcast
from datasync_core.model.fleet import Fleet


class SteeredLeader:
    """Commands and poses go to `source`, and requests for a formation to `changes`."""

    def __init__(self, fleet: Fleet) -> None:
        assert fleet.steering is not None
        self._fleet, self._waits = fleet, fleet.steering.waits
        self._layout = layout = Layout(fleet)
        self._track = LeaderTrack(layout, fleet.period) if layout.has_track else None
        self._schedule = [(round(at / fleet.period), name) for at, name in fleet.steering.schedule]
        config = fleet.steering.source
        self.source: Source = (
            FormulaLeader(fleet, fleet.steering.heading)
            if config is None
            else kind_of(config).source(config, fleet)
        )
        # The source again, if it is a real robot: only that has a body, and can fail.
        self.robot = self.source if isinstance(self.source, RobotLeader) else None
        self._formula = self.source if isinstance(self.source, FormulaLeader) else None
        self.changes = Changes(fleet)

    def step(self, step: int, now: float, pace: float = 1.0, *, held: bool = False) -> Array:
        """Return the broadcast of this step.

        `pace` is the share of its speed that stragglers allow, and `held` says that the fleet is
        stopped. Both act only on a leader that waits, though `held` also pauses a change.
        """
        while self._schedule and self._schedule[0][0] <= step:
            self.changes.ask(self._schedule.pop(0)[1])
        pace = 0.0 if held else pace
        return self._broadcast(self.source.step(now, pace if self._waits else 1.0), held=held)

    def at_rest(self, now: float) -> Array:
        """Return the broadcast before step 0. A leading robot's track begins where it is now."""
        if self.robot is None:
            return broadcast(self._fleet).x0
        self._forget_track()
        return self._broadcast(self.source.step(now, 0.0), held=True)

    @property
    def formula_state(self) -> Array | None:
        return None if self._formula is None else self._formula.x

    def set_formula_state(self, x: Array) -> None:
        assert self._formula is not None
        self._formula.jump(x)
        self._forget_track()

    def _broadcast(self, motion: Motion, *, held: bool) -> Array:
        leader, layout = self._fleet.leader, self._layout
        v = np.zeros(layout.size)
        v[: layout.r], slots = motion.x_r, v[layout.r :]
        slots[Slot.HEADING], slots[Slot.TURN_RATE] = motion.heading, motion.turn_rate
        slots[Slot.HALT], slots[Slot.PROGRESS] = motion.halt, motion.progress
        position = leader.R @ motion.x_r
        velocity = (leader.R @ leader.S @ motion.x_r - position) / self._fleet.period
        speed = float(np.linalg.norm(velocity))
        self.changes.step(speed, slots, paused=held or bool(motion.halt))
        if self._track is not None:
            if motion.halt == Halt.JUMPED:
                self._track.clear()
            self._track.step(complex(*position), complex(*velocity), motion.heading, slots)
        return v

    def _forget_track(self) -> None:
        if self._track is not None:
            self._track.clear()

    def restore(self, step: int, v: Array) -> None:
        """Go on at `step` from an earlier leader's last broadcast."""
        r = self._layout.r
        slots = v[r:]
        heading, progress = float(slots[Slot.HEADING]), float(slots[Slot.PROGRESS])
        self.source.restore(Motion(v[:r], heading, 0.0, progress, self._layout.halt(v)))
        self.changes.restore(slots)
        if self._track is not None:
            self._track.restore(slots)
        self._schedule = [entry for entry in self._schedule if entry[0] >= step]
