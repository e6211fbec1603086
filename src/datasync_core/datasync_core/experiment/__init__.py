"""Experiments that excite a plant until its data suffice. None of them sees the plant."""

from __future__ import annotations

from concurrent.futures import Executor

from datasync_core.experiment.linear import LinearExperiment
from datasync_core.experiment.robot import RobotExperiment
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.seeds import stream

__all__ = ["Experiment", "make_experiment"]

Experiment = LinearExperiment | RobotExperiment


def make_experiment(
    fleet: Fleet, follower: Follower, attempt: int = 0, executor: Executor | None = None
) -> Experiment:
    """The follower's experiment. Another `attempt` excites the plant differently.

    Call `observe` with the first state, then, until `enough`: ask for `next_input`, apply it (or
    reset the plant if it is None), and `observe` the result. A listener only observes.

    An experiment fits its data now and then, which can take longer than a period. In real time,
    give an `executor` for that: the experiment then goes on meanwhile.
    """
    random = stream(fleet.seed, follower.name, "experiment", attempt)
    if follower.robot is None:
        return LinearExperiment(follower, random, executor)
    return RobotExperiment(
        follower, follower.robot, fleet.period, fleet.safety.arena, random, executor
    )
