"""A robot's verdict, and checking it again."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from datasync_core.design.linalg import spectral_radius
from datasync_core.design.refusal import RefusalError
from datasync_core.design.robot.channel import PulseUncertainty
from datasync_core.design.robot.closed_loop import (
    FREQUENCIES,
    ClosedLoop,
    OperatingPoint,
    margins,
    step_response,
)
from datasync_core.design.robot.identify import Identified, identify, uncertain_channel
from datasync_core.design.robot.law import cruising_speed
from datasync_core.design.robot.tuner import Tuner
from datasync_core.model.fleet import Follower, Leader, Robot
from datasync_core.model.gains import Controller, Design
from datasync_core.model.samples import Samples
from datasync_core.text import count
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import BaseResponse, Envelope, learned_response

_SMALL_STEP = 0.01  # metres; the size that the stored step response is said to have


def design_robot(
    samples: Samples, follower: Follower, leader: Leader, period: float, facts: dict[str, Any]
) -> Design:
    """Design for a wheeled robot, or raise RefusalError. `facts` take the response it finds."""
    robot, steps = follower.robot, follower.design.given_delay
    assert robot is not None
    found = identify(samples, robot, period, None if steps is None else steps * period)
    facts |= _facts(found, period)
    options = follower.design
    points = _operating_points(robot, found.response, leader, period)

    def trusted(controller: Controller) -> bool:
        return _trusted(controller, points, found.uncertainties, options.confidence)

    controller = Tuner(follower, leader, points).choose(trusted)
    if controller is None:
        raise uncertain_channel(
            vehicle_for(robot).channel_names[int(np.argmax(found.relative_uncertainty(period)))]
        )

    each = [margins(point, controller) for point in points]
    least = {key: min(one[key] for one in each) for key in each[0]}
    least["gain_low"] = max(one["gain_low"] for one in each)
    step = step_response(points[0], controller)
    step = replace(step, y=step.y[:, : len(leader.R)])
    radius = spectral_radius(ClosedLoop(points[0], controller).A)
    details = {
        "doubts": [
            {key: part.tolist() for key, part in vars(d).items()} for d in found.uncertainties
        ],
        "period": period,
        "speed": points[-1].speed,
        "confidence": options.confidence,
        "spectral_radius": radius,
        "time_constant": -period / math.log(radius),
        "internal_model": options.internal_model is not False,
        "feedforward": [],
        "margins": least,
        "step": step.describe(np.full(len(leader.R), _SMALL_STEP), period),
    }
    advice = []
    if options.delay_margin is None and least["delay"] < Envelope.extra_delay:
        advice.append(
            f"At the leader's {points[-1].speed:.2g} m/s the delay margin is only "
            f"{least['delay']:.2f} s. A slower leader or a longer robot.lookahead gives more."
        )
    reason = _reason(found, robot, points[-1].speed, options.confidence)
    return Design("estimated", reason, controller, tuple(advice), details)


def recheck_robot(
    design: Design, follower: Follower, leader: Leader, samples: Samples | None
) -> list[str]:
    """Return what is wrong with a robot's gains, on their stored fit and on any given samples."""
    controller, details = design.controller, design.details
    response, period = learned_response(details), float(details["period"])
    if controller is None or response is None or follower.robot is None or not 1e-4 < period < 1e3:
        raise ValueError("not the design of a robot")
    if design.verdict != "estimated":
        return [f"a robot's fit gives estimated gains, not {design.verdict} ones"]
    if follower.design.noise_bound is not None:
        return ["a noise bound needs a certificate, not estimated gains"]
    if not _treats_directions_alike(controller):
        return ["the gains depend on the direction or on the measured velocity: they were changed"]
    confidence = follower.design.confidence
    points = _operating_points(follower.robot, response, leader, period)
    uncertainties = [_uncertainty(record) for record in details["doubts"]]
    if not _trusted(controller, points, uncertainties, confidence):
        return ["the gains do not stabilise every base that the stored fit leaves standing"]
    if samples is None:
        return []
    try:
        found = identify(samples, follower.robot, period, known=response)
    except RefusalError as refusal:
        return [f"the data do not bear out the gains: {refusal.reason}"]
    if not _trusted(controller, points, found.uncertainties, confidence):
        return ["the gains do not stabilise every base that the data leave standing"]
    return []


def _operating_points(
    robot: Robot, response: BaseResponse, leader: Leader, period: float
) -> list[OperatingPoint]:
    """At rest and, where that differs, at the leader's speed."""
    speed = cruising_speed(leader, robot, period) if robot.lookahead else 0.0
    return [OperatingPoint(robot, response, period, each) for each in sorted({0.0, speed})]


def _trusted(
    controller: Controller,
    points: Sequence[OperatingPoint],
    uncertainties: Sequence[PulseUncertainty],
    confidence: float,
) -> bool:
    loops = [ClosedLoop(point, controller) for point in points]
    return all(spectral_radius(loop.A) < 1 for loop in loops) and all(
        loop.small_gain_norm(uncertainties, _deviations(confidence)) < 1 for loop in loops
    )


def _deviations(confidence: float) -> float:
    """Return the standard deviations for a risk shared among channels, frequencies and signs."""
    return -NormalDist().inv_cdf((1 - confidence) / (4 * FREQUENCIES))


def _treats_directions_alike(controller: Controller) -> bool:
    """Whether its feedback uses the position alone, and commutes with a quarter turn."""
    outputs = 2 if controller.memory is None else controller.memory.Be.shape[1]
    A, B, C, D = controller.feedback(np.eye(outputs, 4))
    whole = np.block([[A, B[:, :2]], [C, D[:, :2]]])
    turn = np.kron(np.eye(len(whole) // 2), [[0, -1], [1, 0]])
    return not (B[:, 2:].any() or D[:, 2:].any()) and np.allclose(whole @ turn, turn @ whole)


def _uncertainty(record: Mapping[str, Any]) -> PulseUncertainty:
    uncertainty = PulseUncertainty(
        **{key: np.array(value, dtype=float) for key, value in record.items()}
    )
    if not 0 < uncertainty.edges[-1] < 1e5:
        raise ValueError("edges out of range")
    return uncertainty


def _facts(found: Identified, period: float) -> dict[str, Any]:
    response = found.response
    return {
        "base": response.to_details(),
        "input_delay": round(min(response.speed.delay, response.turn.delay) / period),
        "unexplained": list(found.unexplained),
        "outliers": found.outliers,
        "jumps": found.jumps,
    }


def _reason(found: Identified, robot: Robot, speed: float, confidence: float) -> str:
    channels = zip(
        vehicle_for(robot).channel_names, (found.response.speed, found.response.turn), strict=True
    )
    fit = "; ".join(
        f"{name}: gain {c.gain:.2f}, lag {c.lag:.2f} s, delay {c.delay:.2f} s"
        for name, c in channels
    )
    counts = {"outlier": found.outliers, "jump": found.jumps}
    left_out = " and ".join(count(n, what) for what, n in counts.items() if n)
    where = f"at rest and at {speed:.2g} m/s" if speed else "within its limits"
    return (
        f"Fitted {fit}{f'; {left_out} left out' if left_out else ''}. With "
        f"{100 * confidence:g} % confidence the loop is stable, {where}, on every response that "
        "the data leave standing. That is no proof."
    )
