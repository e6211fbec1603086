"""Which design a follower gets, and loads: a wheeled robot's, or the general one."""

from __future__ import annotations

from datasync_core.design import stages
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import Design
from datasync_core.model.samples import Samples


def design_follower(samples: Samples, follower: Follower, leader: Leader, period: float) -> Design:
    """Learn a controller. Poor data are refused; only shapes that do not fit raise InputError."""
    # A noise bound is a promise about a linear plant, which only the general design can use.
    if follower.robot is not None and follower.design.noise_bound is None:
        from datasync_core.design.robot.verdict import design_robot

        return design_robot(samples, follower, leader, period)
    return stages.design_follower(samples, follower, leader, period)


def recheck(
    design: Design, follower: Follower, leader: Leader, samples: Samples | None = None
) -> list[str]:
    """What is wrong with a stored design; nothing if its verdict stands."""
    from datasync_core.design.robot.verdict import recheck_robot
    from datasync_core.design.verdicts import verify

    if design.controller is not None and "base" in design.details:
        return recheck_robot(design, follower, leader, samples)
    return verify.recheck(design, follower, leader, samples)
