"""When a watchdog sends a plant zero. Its node supplies the topics and the time."""

from __future__ import annotations

import math
from collections.abc import Callable

from datasync_core.model.status import Fault, FaultCode, Phase

COMMAND_STALE = Fault(FaultCode.COMMAND_STALE, "the input is stale")
_INSIST_S = 1.0  # for which a stop is repeated, in case the link loses some
_REPEAT_EVERY_S = 0.05

Objection = Fault | Phase | None  # why a plant must not move: a fault, or the operator's order


class WatchdogRules:
    """It stops only a plant that the fleet has set moving, so that a joystick can share a base."""

    def __init__(
        self, timeout: float, objection: Callable[[float], Objection], send_zero: Callable[[], None]
    ) -> None:
        self._timeout, self._objection, self._send_zero = timeout, objection, send_zero
        self._commanded_at = self._insist_until = self._repeat_at = -math.inf
        self.armed = False  # the plant may be moving on the fleet's command
        self.reason: Objection = None  # for the last stop; None if the follower asked for it

    def on_command(self, now: float) -> bool:
        """Take a command to move, and return whether it is permitted."""
        self._commanded_at, self.armed = now, True
        self.check(now)
        if self.armed:
            self.reason, self._insist_until = None, -math.inf
        return self.armed

    def check(self, now: float) -> None:
        """Stop a moving plant if anything objects."""
        if self.armed:
            stale = COMMAND_STALE if now - self._commanded_at > self._timeout else None
            if reason := self._objection(now) or stale:
                self.stop(now, reason)

    def stop(self, now: float, reason: Objection = None) -> None:
        if self.armed:
            self._send_zero()
            self.armed, self.reason, self._insist_until = False, reason, now + _INSIST_S

    def poll(self, now: float, *, emergency: bool) -> None:
        """Check, and repeat a recent stop. In an emergency stop it is repeated whoever drives."""
        self.check(now)
        if (emergency or now < self._insist_until) and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_EVERY_S
            self._send_zero()

    def close(self) -> None:
        if self._commanded_at > -math.inf:
            self._send_zero()

    def repeat_last_stop(self, now: float) -> bool:
        """Send zero again after `close` if that may be needed, and return whether it was."""
        needed = self.armed or now < self._insist_until
        if needed:
            self._send_zero()
        return needed
