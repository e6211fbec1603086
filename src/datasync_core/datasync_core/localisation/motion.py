"""Whether a base moves as it is told: at all, and not some other way.

The checks ask about direction and hardly about size, so that a base which has become slower, weaker
or later than it was still passes.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from datasync_core.arrays import Array
from datasync_core.localisation.jump_detector import JumpDetector
from datasync_core.model.fleet import Robot
from datasync_core.model.geometry import Pose, apart, relative
from datasync_core.model.status import Fault, FaultCode
from datasync_core.vehicles.history import EXTRA_DELAY, SKID, CommandHistory

DEAF = (
    "the base does not react to its commands. Its motors may be off, a multiplexer may shut us "
    "out, or it may drop commands for their stamps: check robot.cmd_vel, robot.stamped and that "
    "its clock agrees with this computer's, then give `datasync start`"
)
STUCK = (
    "stuck: the base does not move as it is told. Free it, check its motors and that its "
    "pose is live, then give `datasync start`"
)
CONTRARY = (
    "moves against its commands ({}). Check the motors' wiring, that the pose's heading is the "
    "robot's front, and that nothing else drives or pushes it, then give `datasync start`"
)

_SPAN = 0.3  # seconds over which motion is summed, so that it stands out from noise
_LET_GO = 0.5  # seconds without our command, after which others may move the robot
_ARM = 0.15  # metres; turns count as the way of a point this far out
_SCALE = np.array([1.0, 1.0, _ARM])
_DEAD_BAND = 0.05  # m/s that may move nothing
_STIR = 0.006  # metres that show that a base moves
_QUIET = 0.02  # metres; the most that those become with a good sensor
_BRISK = 0.25  # m/s; to ask for more may bring no more
_CRAWL = 0.15  # of the way asked for; stalled wheels still creep by less
_OWED = 0.06  # metres that it may fail to go
_STRAY = 0.05  # metres that it may go where it was not sent
_CREEP = 0.02  # m/s at which those are forgiven
_ANY_GAIN = 3.0
_BRAKING = 0.15  # m/s^2 of the gentlest base, which an experiment is too slow to show
_PATIENCE = 1.1  # seconds that even a quick base gets to set off
_DELAYS = np.arange(0.0, 1.7, 0.2)  # seconds, at which motion is compared with the commands
_ASTRAY = ("the opposite way", "sideways", "turning the wrong way")


class _Standstill:
    """The way that a base has been sent since it last made headway."""

    def __init__(self, arm: float) -> None:
        self._arm = arm  # by which turning counts as headway
        self._anchor: Pose | None = None
        self._recent: deque[tuple[float, Array]] = deque()
        self._asked, self._due = np.zeros(3), np.zeros(3)
        self.has_stirred = False

    def restart(self, pose: Pose | None = None) -> None:
        self._anchor, self._asked, self._due = pose, np.zeros(3), np.zeros(3)
        self._recent.clear()

    def fails(self, pose: Pose, at: float, way: Array, stir: Array, patience: float) -> bool:
        """A way is due once it was asked for `patience` seconds ago."""
        self._anchor = self._anchor or pose
        distance, angle = apart(self._anchor, pose)
        turned = angle * self._arm
        gone = max(distance if distance > stir[0] else 0.0, turned if turned > stir[2] else 0.0)
        if gone > _CRAWL * math.hypot(*self._asked) or (gone and not self.has_stirred):
            self.has_stirred = True
            self.restart(pose)
        self._asked += way
        self._recent.append((at, way))
        while self._recent[0][0] < at - patience:
            self._due += self._recent.popleft()[1]
        due = math.hypot(*self._due)
        return bool(due > _OWED + stir.max() / _CRAWL and gone < _CRAWL * due)


class _Likeness:
    """How the last seconds' motion correlates with the commands, however quickly those change."""

    def __init__(self) -> None:
        self._products = np.zeros((len(_DELAYS), 3, 3))  # by delay, part moved and part sent
        self._moved, self._sent = np.zeros(3), np.zeros((len(_DELAYS), 3))  # sums of squares
        self._spans = 0

    def mismatch(self, moved: Array, sent: Array, noise: Array, span: float) -> str:
        keep = math.exp(-span / 4.0)
        self._products = keep * self._products + moved[:, None] * sent[:, None]
        self._moved, self._sent = keep * self._moved + moved**2, keep * self._sent + sent**2
        self._spans += bool(sent[0].any())
        if self._spans < 5:  # so few correlate with anything
            return ""
        correlation = self._products / np.sqrt(self._moved[:, None] * self._sent[:, None] + 1e-18)
        least, most = correlation.min(axis=0), correlation.max(axis=0)
        clear = _STRAY**2 + 10 * noise**2
        has_moved, was_sent = self._moved > clear, self._sent[0] > clear
        # At its true delay a healthy base agrees with its commands, whatever other delays show.
        mirrored = (least.diagonal() < -0.75) & (most.diagonal() < 0.3) & has_moved & was_sent
        if mirrored.any():
            return _ASTRAY[0 if mirrored[:2].any() else 2]
        # A skid-steer also slides sideways, but in step with its turns.
        with_ahead, _, with_turn = np.maximum(most[1], -least[1])
        crabs = self._moved[1] > 4 * self._moved[0] + clear[1] / 3 and not self._sent[0, 1]
        return _ASTRAY[1] if crabs and with_ahead > max(0.75, with_turn + 0.1) else ""


class MotionMonitor:
    def __init__(self, robot: Robot, history: CommandHistory) -> None:
        self._history = history
        self._dead_band = min(_DEAD_BAND, 0.4 * robot.max_speed)
        self._whole, self._rolling = _Standstill(_ARM), _Standstill(0.0)
        self.restart()

    def restart(self) -> None:
        """Forget the evidence so far. It only counts while we drive."""
        self._start: tuple[Pose, float] | None = None
        self._coasting: Array | None = None  # the last rates that the commands explained
        self._strayed = np.zeros(3)
        self._likeness = _Likeness()
        self._whole.restart()
        self._rolling.restart()

    def complaint(self, pose: Pose, at: float, now: float, jumps: JumpDetector) -> Fault | None:
        """Take the pose just trusted, and say why the robot must stop; empty if it need not."""
        if now - self._history.driven_at > _LET_GO:
            if self._start is not None:
                self.restart()
            return None
        if self._start is None or jumps.stepped:
            self._start = pose, at
        before, since = self._start
        if at - since < _SPAN - 1e-6:
            return None
        self._start = pose, at
        ahead, left, turn = relative(before, pose)
        moved = _SCALE * relative((0.0, 0.0, turn / 2), (ahead, left, 1.5 * turn))
        metres, radians = jumps.scatter
        noise = 3 * _SCALE * (metres, metres, radians)
        times, twists = self._history.twists()
        twists = twists * _SCALE
        # For how long each twist was in force during this span, had it come after each delay.
        edges = np.append(times, math.inf) + _DELAYS[:, None]
        held = np.diff(np.clip(edges, since, at), axis=1)

        recent = twists[edges[0, 1:] > since - self._settling()]
        astray = self._astray(moved, noise, recent, at - since)
        if way := astray or self._likeness.mismatch(moved, held @ twists, noise, at - since):
            return Fault(FaultCode.WRONG_DIRECTION, *CONTRARY.format(way).split(". ", 1))
        if self._stands(pose, at, noise, held[0], twists):
            if self._whole.has_stirred:
                return Fault(FaultCode.STUCK, *STUCK.split(". ", 1))
            return Fault(FaultCode.NO_REACTION, *DEAF.split(". ", 1))
        return None

    def _settling(self) -> float:
        """Seconds after which nothing is left of a twist."""
        response = self._history.response
        return EXTRA_DELAY + max(c.delay + 3 * c.lag for c in (response.speed, response.turn))

    def _astray(self, moved: Array, noise: Array, recent: Array, span: float) -> str:
        """Motion that no mixture of the recent twists explains."""
        # At first it may still be rolling from somebody else's command.
        rates = moved / span if self._coasting is None else self._coasting
        rates = rates - rates.clip(-_BRAKING * span, _BRAKING * span)
        low = span * np.minimum(rates, _ANY_GAIN * recent.min(axis=0, initial=0.0))
        high = span * np.maximum(rates, _ANY_GAIN * recent.max(axis=0, initial=0.0))
        self._coasting = moved.clip(low, high) / span
        ahead, left, turn = np.abs(moved)
        skid = SKID * turn / _ARM
        # A pose's heading is never quite the way that the wheels roll, and unequal wheels veer.
        coupled = (skid + left / 2, 2 * skid + ahead / 2, (ahead + left) / 3)
        excess = np.maximum(low - moved, moved - high) - noise - coupled
        # No single span decides.
        self._strayed = np.maximum(
            0.0, self._strayed + excess.clip(0, 0.6 * _STRAY) - _CREEP * span
        )
        return _ASTRAY[self._strayed.argmax()] if self._strayed.max() > _STRAY else ""

    def _stands(self, pose: Pose, at: float, noise: Array, held: Array, twists: Array) -> bool:
        response, stir = self._history.response, _STIR + noise
        size = np.linalg.norm(twists, axis=1, keepdims=True)
        untried = not (self._whole.has_stirred or self._history.learned)
        if untried:  # an experiment is gentle, and its operator should hear soon
            beyond = twists * (size > 0.6 * self._dead_band)
        else:
            beyond = twists * (1 - self._dead_band / np.maximum(size, self._dead_band))
        # While it turns hard, wheels at their limit may leave nothing for going ahead.
        spare = np.abs(twists) - self._dead_band - np.abs(twists[:, 2:])
        straight = np.sign(twists) * spare.clip(0)
        within_wheels = _BRISK / np.maximum(size, _BRISK)
        beyond, straight = within_wheels * beyond, within_wheels * straight
        held = held * min(1.0, response.speed.gain, response.turn.gain)
        patience = max(_PATIENCE, response.reaction + EXTRA_DELAY)
        way = held @ beyond
        if untried and stir.max() < _QUIET:
            way = np.abs(way)  # a sensor this good would have seen even a to and fro
        stands = self._whole.fails(pose, at, way, stir, patience)
        only_turns = self._rolling.fails(pose, at, held @ straight, stir, patience)
        return stands or only_turns
