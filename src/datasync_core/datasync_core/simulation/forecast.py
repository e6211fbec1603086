"""What the robots' places will do, and whether robots can stand there: the warnings of `check`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.config import POSE_TOLERANCE_M, shape_name
from datasync_core.model.broadcast import Places
from datasync_core.model.fleet import LEADER, Fleet, Robot
from datasync_core.model.geometry import gaps_to_shape, gaps_to_walls
from datasync_core.model.record import gaps_between
from datasync_core.simulation.rehearsal import rehearse
from datasync_core.text import listed

_FORMULA_TIME, _STEERED_TIME = 600.0, 180.0  # seconds that are looked ahead
_MAX_STEPS = 12_000
_MAX_PAIRS = 20_000_000  # of two robots at one step
_MOVING = 1e-3  # m/s
_HEADWAY = 1.2  # seconds that a robot with a usual base needs behind another


def forecast_warnings(fleet: Fleet) -> list[str]:
    robots = {name: each.robot for name, each in fleet.followers.items() if each.robot}
    if not robots or len(fleet.leader.R) > 2:
        return []
    with np.errstate(all="ignore"):
        leader, places = _places(fleet, robots)
        warnings = list(_too_fast(fleet, robots, places))
        if len(fleet.leader.R) == 2:
            stride = math.ceil(len(leader) * len(robots) ** 2 / _MAX_PAIRS)
            bodies = {name: _body(robots[name], places[name])[::stride] for name in robots}
            warnings += _off_the_floor(fleet, robots, places, stride)
            speed = max(_top_speed(place, fleet.period) for place in places.values())
            warnings += _too_near(fleet, {**bodies, LEADER: leader[::stride]}, speed, "places")
            warnings += _other_formations(fleet)
    return warnings + _overlapping_starts(fleet, robots)


def _places(fleet: Fleet, robots: Mapping[str, Robot]) -> tuple[Array, dict[str, Array]]:
    """The leader's output and each robot's place, a row for each step."""
    seconds = _FORMULA_TIME if fleet.steering is None else _STEERED_TIME
    most = min(_MAX_STEPS, _MAX_PAIRS // (10 * len(robots)))
    states = rehearse(fleet, max(3, min(most, round(seconds / fleet.period))))
    leader = states[:, : len(fleet.leader.S)] @ fleet.leader.R.T
    if fleet.steering is None:
        return leader, {name: leader + fleet.followers[name].offset for name in robots}
    places = Places(fleet)
    return leader, {name: places.of(name, states) for name in robots}


def _top_speed(place: Array, period: float) -> float:
    """Return a place's top speed in m/s, averaged over 0.5 s so that noise does not count."""
    steps = min(len(place) - 1, math.ceil(0.5 / period))
    return float(np.linalg.norm(place[steps:] - place[:-steps], axis=1).max()) / (steps * period)


def _body(robot: Robot, place: Array) -> Array:
    """Return where the base's centre is: behind a place that moves, and on one that stands."""
    displacement = np.gradient(place, axis=0)
    length = np.linalg.norm(displacement, axis=1, keepdims=True)
    body: Array = place - robot.lookahead * np.where(length > 1e-6, displacement / length, 0.0)
    return body


def _too_fast(
    fleet: Fleet, robots: Mapping[str, Robot], places: Mapping[str, Array]
) -> Iterator[str]:
    steering = fleet.steering
    needs = {}
    for name, robot in robots.items():
        speed = _top_speed(places[name], fleet.period)
        if steering is not None and steering.source is not None:
            arm = np.linalg.norm(fleet.followers[name].offset) * (steering.frame == "turning")
            speed = max(speed, steering.source.top_speed(float(arm)))
        if speed > robot.max_speed * (1 + 1e-3):
            needs[name] = speed
    if needs:
        worst = max(needs, key=lambda name: needs[name] / robots[name].max_speed)
        yield (
            f"{listed(needs)} cannot keep up with the leader: the place of {worst} moves at up to "
            f"{needs[worst]:.2g} m/s, and its max_speed is {robots[worst].max_speed:g}"
        )
    turning = [name for name in robots if _turns_too_fast(robots[name], places[name], fleet.period)]
    if turning:
        yield f"{listed(turning)} cannot keep up with the leader's turns at its max_turn_rate"


def _turns_too_fast(robot: Robot, place: Array, period: float) -> bool:
    """Whether the place mostly turns faster than the robot can. Short corners do not count."""
    if not robot.lookahead or place.shape[1] != 2:
        return False
    displacement = np.diff(place[:, 0] + 1j * place[:, 1])
    turn_rate = np.abs(np.angle(displacement[1:] * displacement[:-1].conj())) / period
    turn_rate[np.abs(displacement[1:]) < period * robot.max_turn_rate * robot.lookahead] = 0.0
    return bool(np.median(turn_rate) > robot.max_turn_rate)


def _off_the_floor(
    fleet: Fleet, robots: Mapping[str, Robot], places: Mapping[str, Array], stride: int
) -> Iterator[str]:
    safety = fleet.safety
    found: dict[str, dict[str, float]] = {}  # for each trouble, when each robot first meets it
    for name, robot in robots.items():
        body, needed = _body(robot, places[name])[::stride], 0.0
        gaps = {}
        if robot.radius is not None:
            needed = robot.radius + safety.clearance + 2 * POSE_TOLERANCE_M
            for index, shape in enumerate(safety.keep_out):
                gaps[f"runs into {shape_name(index)}"] = gaps_to_shape(shape, body) - needed
        if safety.arena is not None:
            inside = gaps_to_walls(safety.arena, places[name][::stride])
            for_body = gaps_to_walls(safety.arena, body) - needed
            gaps["leaves the arena"] = inside
            if inside.min() >= 0:
                gaps["leaves no room for the body at the arena's wall"] = for_body
        for problem, gap in gaps.items():
            if (gap < 0).any():
                found.setdefault(problem, {})[name] = (gap < 0).argmax() * stride * fleet.period
    for problem, times in found.items():
        first = min(times.values())
        when = f"after {first:.0f} s" if first >= 1 else "from the start"
        yield f"the place of {listed(times)} {problem} {when}"


def _too_near(fleet: Fleet, bodies: Mapping[str, Array], speed: float, what: str) -> Iterator[str]:
    gaps = gaps_between(fleet, bodies)
    if gaps is None:
        return
    gap, needed = gaps.closest.gap, fleet.safety.clearance + 2 * POSE_TOLERANCE_M
    both = f"the {what} of {' and '.join(gaps.closest.bodies)}"
    if gap < 0:
        yield f"{both} overlap by {-gap:.2f} m: the robots cannot both be there"
    elif gap < needed - 1e-9:
        yield f"{both} leave a gap of {gap:.3f} m, where safety.clearance needs {needed:g} m"
    elif gap < needed + _HEADWAY * speed - 1e-9 and speed > _MOVING:
        yield (
            f"{both} leave a gap of {gap:.2f} m. At {speed:.2g} m/s a robot behind another needs "
            f"about {needed + _HEADWAY * speed:.2f} m to stop in, and may fall behind"
        )


def _other_formations(fleet: Fleet) -> Iterator[str]:
    formations = {} if fleet.steering is None else fleet.steering.formations
    for name, offsets in list(formations.items())[1:]:
        places = {LEADER: np.zeros((1, 2))} | dict(
            zip(fleet.followers, offsets[:, None], strict=True)
        )
        yield from _too_near(fleet, places, 0.0, f"places in the formation {name}")


def _overlapping_starts(fleet: Fleet, robots: Mapping[str, Robot]) -> list[str]:
    """Only a simulated robot is known to start at its origin."""
    starts = {name: np.array([robots[name].origin]) for name in robots if name in fleet.plants}
    gaps = gaps_between(fleet, starts)
    if gaps is None or gaps.closest.gap >= 0:
        return []
    return [f"{' and '.join(gaps.closest.bodies)} overlap at the start: see their robot.origin"]
