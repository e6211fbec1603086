"""What nodes report: their phase, and the faults that stop a plant.

Code decides by these values, and never by the wording of a message. Both enumerations travel in
`NodeStatus` messages as their text, so that text must not change.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

# Under `safety.on_fault: stop_all`, a lapse that can mend itself counts as a failure after this.
LAPSE_IS_FAILURE_S = 1.0


class _Text(str, Enum):
    """An enumeration whose members are equal to their text, and print as it."""

    def __str__(self) -> str:
        return str(self.value)


class Phase(_Text):
    STARTING = "starting"
    RUNNING = "running"
    RECORDING = "recording"
    DONE = "done"

    # Reasons for which nothing may move. A node that is held shows the reason as its phase.
    ESTOP = "emergency stop"
    STOPPED = "stopped"
    NOT_STARTED = "waiting for start"
    JOINING = "joining"

    # Of a follower.
    LEARNING = "learning"
    READY = "ready"
    FOLLOWING = "following"
    NO_STATE = "no state"
    NO_LEADER = "no leader"
    REFUSED = "refused"
    FAULT = "fault"

    # Of a leader. It may add the straggler that slows it, and the formation.
    AWAITING_FOLLOWERS = "waiting for followers"
    AWAITING_ROBOT = "waiting for the leading robot"
    AWAITING_RECORDER = "waiting for the recorder"
    LEADING = "leading"
    PAUSED = "paused"
    HALTED = "halted"

    # Of a learner, and of the player that feeds it a recording.
    ASKED = "asked"
    COLLECTING = "collecting"
    SOLVING = "solving"
    PLAYING = "playing"

    # Of a bridge and of a watchdog.
    MOVING = "moving"
    STILL = "still"
    WATCHING = "watching"
    IDLE = "idle"


class FaultCode(_Text):
    # Something is missing just now. These end by themselves.
    COMMAND_STALE = "command_stale"
    STATE_STALE = "state_stale"
    CLOCK_SILENT = "clock_silent"
    NO_PERMIT = "no_permit"
    POSE_STALE = "pose_stale"
    POSE_NOT_FINITE = "pose_not_finite"
    POSE_IN_DOUBT = "pose_in_doubt"

    # The pose cannot be trusted. These and all below stay until the operator gives a start.
    ODOMETRY_RESET = "odometry_reset"
    POSITION_JUMP = "position_jump"
    HEADING_JUMP = "heading_jump"
    CORRECTION_DISAGREES = "correction_disagrees"
    RELOCATED = "relocated"

    # The base does not do what it should.
    NO_REACTION = "no_reaction"
    STUCK = "stuck"
    WRONG_DIRECTION = "wrong_direction"
    OSCILLATION = "oscillation"
    LEFT_ARENA = "left_arena"

    # The control loop does not do what it should.
    DIVERGENCE = "divergence"
    MAX_ERROR = "max_error"


@dataclass(frozen=True)
class Fault:
    """Why a plant must not move. `cause` begins in lower case, and `remedy` is a sentence."""

    code: FaultCode
    cause: str
    remedy: str = ""  # what the operator of a running fleet can do about it

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}" if self.remedy else self.cause
