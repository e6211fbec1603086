"""Recomputes every follower's steps from what it had heard, and compares them with the bag."""

from __future__ import annotations

from array import array
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance import limiter
from datasync_core.errors import InputError
from datasync_core.model.record import radii
from datasync_core.protocol.control_law import Signal
from datasync_core.protocol.follower import FollowerStep
from datasync_core.results.replay.recording import RecordedRun
from datasync_core.vehicles import vehicle_for

TOLERANCE = 1e-12  # absolute, and relative for values above 1
_LIMITER_TOLERANCE = 1e-9  # another computer's sine may differ in its last bit


@dataclass(frozen=True)
class Difference:
    step: int
    follower: str
    what: str


@dataclass
class Replay:
    commands: int = 0
    largest: float = 0.0
    gaps: int = 0  # places where the bag lacks steps, and the follower's state was taken from it
    first: dict[str, Difference] = field(default_factory=dict)  # by follower
    filtered: int = 0  # twists for which the safety limiter was recomputed
    # The robots whose limiter was recorded in a form that this release cannot recompute.
    not_recomputed: set[str] = field(default_factory=set)

    @property
    def earliest(self) -> Difference | None:
        return min(self.first.values(), key=lambda difference: difference.step, default=None)


def verify(run: RecordedRun) -> Replay:
    replay = Replay()
    topics = run.topics("trace")
    followers = {name: _Follower(run, name, replay) for name in run.followers}
    robots = [name for name in radii(run.fleet) if name in followers]
    bodies = {topic: name for topic, name in run.topics("body").items() if name in robots}
    steps = dict.fromkeys(followers, 0)
    with np.errstate(all="ignore"):
        for topic, _, trace in run.bag.messages([*topics, *bodies]):
            name = topics.get(topic) or bodies[topic]
            if topic in topics:
                steps[name] = trace.step
            if name not in replay.first:
                try:
                    if topic in topics:
                        what = followers[name].step(trace)
                    else:
                        what = _limiter_difference(run, name, trace, replay)
                except (ValueError, LookupError, ArithmeticError):
                    what = "the trace has the wrong sizes"
                if what:
                    replay.first[name] = Difference(steps[name], name, what)
    if not replay.commands and not replay.first:
        raise InputError("holds no command of any follower", file=run.bag.path)
    return replay


def _limiter_difference(run: RecordedRun, name: str, trace: Any, replay: Replay) -> str:
    """Return what differs in a BodyTrace's decisions of the limiter; empty if nothing does.

    Each decision holds all of its inputs, among them the twist that the planner chose.
    """
    robot = run.fleet.followers[name].robot
    assert robot is not None
    if not hasattr(trace, "limiter"):
        replay.not_recomputed.add(name)
        return ""
    for step in trace.limiter:
        if step.version != limiter.VERSION:
            replay.not_recomputed.add(name)
            continue
        twist = limiter.limit(limiter.from_message(step), vehicle_for(robot), run.fleet.period)[0]
        replay.filtered += 1
        if not np.abs(step.sent - twist).max() <= _LIMITER_TOLERANCE:
            return f"the limited twist was {step.sent.tolist()}, but recomputes to {list(twist)}"
    return ""


class _Follower:
    """Carries v and the controller's memory along by itself, and only compares the bag's with them.

    Whether a step has a command is taken from the bag, since orders and timing decide that.
    """

    def __init__(self, run: RecordedRun, name: str, replay: Replay) -> None:
        self._run, self._name, self._replay = run, name, replay
        self._follower = FollowerStep(run.fleet, name, run.gains.F)
        self._sequence = -1
        self._gains_id = 0

    def step(self, trace: Any) -> str:
        """What differs at this step; empty if nothing does."""
        observer = self._follower.observer
        if (trace.sequence, trace.step) != (
            self._sequence + 1,
            observer.step,
        ) or not trace.sequence:
            # The follower began, restarted or jumped here, or the bag lacks the step before.
            self._replay.gaps += self._sequence >= 0
            self._follower.jump(trace.step, trace.origin, trace.v, held_at=trace.step)
            self._follower.set_gains(None)
        self._sequence = trace.sequence
        what = self._compare("the estimate v", trace.v, observer.v)
        if len(trace.u) and not what:
            what = self._command(trace)

        if len(trace.heard_step) != len(observer.edges):
            raise ValueError
        r = len(observer.v)
        for link, (step, origin) in enumerate(
            zip(trace.heard_step, trace.heard_origin, strict=True)
        ):
            value = trace.heard_v[link * r : (link + 1) * r].reshape(r)
            observer.heard_step[link] = -1
            observer.hear(link, int(step), int(origin), _signal(value))
        self._follower.advance()
        return what

    def _command(self, trace: Any) -> str:
        controller = self._run.controllers.get((self._name, trace.gains_id))
        if controller is None:
            return "the bag lacks the gains that the follower used"
        follower, since = self._follower, trace.since_command
        if not 0 <= since <= 1_000_000:
            raise ValueError
        fresh = follower.law is None or trace.gains_id != self._gains_id
        if fresh:
            follower.set_gains(controller)
            self._gains_id = trace.gains_id
        law = follower.law
        assert law is not None
        inputs = len(trace.applied) if since else law.m
        sizes = len(trace.x), len(trace.w), len(trace.memory), inputs
        if sizes != (controller.K.shape[1], law.q, len(law.memory), law.m):
            raise ValueError
        follower.control(_signal(trace.x), _signal(trace.w), _signal(trace.applied), since)
        u = law.resume(_signal(trace.memory)) if fresh and since else follower.u
        self._replay.commands += 1
        return self._compare("the command", trace.u, np.array(u))

    def _compare(self, what: str, recorded: Array, computed: Array) -> str:
        if recorded.shape != computed.shape:
            raise ValueError
        difference = float(np.max(np.abs(recorded - computed) / np.maximum(1.0, np.abs(computed))))
        if difference <= TOLERANCE:
            self._replay.largest = max(self._replay.largest, difference)
            return ""
        return f"{what} was {recorded.tolist()}, but recomputes to {computed.tolist()}"


def _signal(values: Array) -> Signal:
    return array("d", values.tolist())
