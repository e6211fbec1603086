"""A follower's experiment on its simulated plant."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from datasync_core.experiment import Experiment, make_experiment
from datasync_core.model.fleet import Fleet, Follower, Plant
from datasync_core.model.geometry import Arena, outside
from datasync_core.model.samples import Samples
from datasync_core.simulation.plant import LinearPlant
from datasync_core.simulation.robot import SimulatedRobot


def collect_samples(fleet: Fleet, follower: Follower) -> Samples:
    """Run the experiment as the learner node does. The follower must have a simulated plant."""
    experiment = make_experiment(fleet, follower)
    plant = fleet.plants[follower.name]
    if isinstance(plant, Plant):
        _excite_plant(experiment, LinearPlant(plant, fleet.seed, follower.name))
        return experiment.samples()
    assert follower.robot is not None
    robot = SimulatedRobot(fleet, follower.name, follower.robot, plant, "experiment")
    _excite_robot(experiment, robot, fleet.safety.arena)
    if experiment.enough:
        return experiment.samples()
    note = "The experiment ended early, outside safety.arena: check the arena and robot.origin."
    if (fault := robot.pipeline.estimator.fault) and not outside(fleet.safety.arena, robot.x):
        note = f"The experiment ended early: {fault.cause}."
    return replace(experiment.samples(), notes=(note,))


def _excite_plant(experiment: Experiment, plant: LinearPlant) -> None:
    episode = 0
    while not experiment.enough:
        episode += 1
        plant.begin(episode)
        experiment.observe(*plant.measure(), None, continues=False)
        while not experiment.enough and (u := experiment.next_input()) is not None:
            plant.advance(u)
            experiment.observe(*plant.measure(), u, continues=True)


def _excite_robot(experiment: Experiment, robot: SimulatedRobot, arena: Arena | None) -> None:
    w, estimator = np.zeros(0), robot.pipeline.estimator
    experiment.observe(robot.x, w, None, continues=False)
    while not experiment.enough and not outside(arena, robot.x) and not estimator.fault:
        continues = robot.measured
        applied = robot.step(experiment.next_input())
        if robot.measured:
            experiment.observe(robot.x, w, applied, continues=continues)
