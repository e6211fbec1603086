"""Experiments that excite a plant until its data suffice. None of them sees the plant."""

from __future__ import annotations

from datasync_core.experiment.linear import LinearExperiment
from datasync_core.experiment.robot import RobotExperiment
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.seeds import stream

__all__ = ["Experiment", "make_experiment"]

Experiment = LinearExperiment | RobotExperiment


def make_experiment(fleet: Fleet, follower: Follower, attempt: int = 0) -> Experiment:
    """The follower's experiment. Another `attempt` excites the plant differently.

    Call `observe` with the first state, then, until `enough`: ask for `next_input`, apply it (or
    reset the plant if it is None), and `observe` the result. A listener only observes.
    """
    random = stream(fleet.seed, follower.name, "experiment", attempt)
    if follower.robot is None:
        return LinearExperiment(follower, random)
    return RobotExperiment(follower, follower.robot, fleet.period, fleet.safety.arena, random)
