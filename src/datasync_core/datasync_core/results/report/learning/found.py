"""What a design's details say was found in the data, as a label and a text for each finding."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.fleet import Follower, Robot
from datasync_core.model.gains import Design
from datasync_core.results.report.wording import count, number, percent, seconds
from datasync_core.vehicles import vehicle_for
from datasync_core.vehicles.response import learned_response

Fact = tuple[str, str]


def facts(design: Design, follower: Follower, period: float) -> list[Fact]:
    if follower.robot is not None and (base := _of_base(design, follower.robot)):
        return base
    if (found := design.details.get("found")) is None:
        return []
    delay = "none"
    if longest := max(design.details["lags"]):
        steps = count(longest, "step")
        delay = steps if longest == found["delay"] else f"{found['delay']} to {steps}"
        delay += f" ({seconds(longest * period)})"
    hidden = found["hidden_states"]
    listed = [
        ("Delay", delay),
        ("Constant offset", "yes, allowed for" if found["offset"] else "none"),
        ("Hidden states", f"{hidden}, estimated by an observer" if hidden else "none"),
        ("Outliers", f"{len(found['outliers']):,}, set aside" if found["outliers"] else "none"),
    ]
    if found["joins"]:
        listed.append(("Joined runs", f"split at {count(len(found['joins']), 'place')}"))
    if found["same_row"]:
        listed.append(("Timing", "each row's input has already acted on that row"))
    if found["search_limit"]:
        listed.append(("Search", found["search_limit"]))
    return listed


def outlier_times(design: Design, period: float) -> Array:
    """An outlier is numbered by the step that ends in it."""
    steps = design.details.get("found", {}).get("outliers", ())
    return np.array([period * (step + 1) for step in steps])


def _of_base(design: Design, robot: Robot) -> list[Fact]:
    response = learned_response(design.details)
    if response is None:
        return []
    listed = []
    shares = design.details["unexplained"]
    channels = zip(
        vehicle_for(robot).channel_names, (response.speed, response.turn), shares, strict=True
    )
    for name, each, share in channels:
        text = f"gain {each.gain:.2f}, lag {each.lag:.2f} s, delay {each.delay:.2f} s"
        listed.append((name.capitalize(), f"{text}; {percent(share)} unexplained"))
    listed.append(("Position noise", f"{number(round(1000 * response.position_noise, 2))} mm"))
    for label, key in (("Outliers", "outliers"), ("Jumps of the pose", "jumps")):
        amount = design.details[key]
        listed.append((label, f"{amount:,}, set aside" if amount else "none"))
    return listed
