"""sim_plant: a linear plant behind the topics `state` and `command`."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.errors import InputError
from datasync_core.model.fleet import Fleet, Plant
from datasync_core.model.status import Phase
from datasync_core.simulation.plant import FOLLOWING, LinearPlant
from datasync_interfaces.msg import Command, State
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode, Runtime
from datasync_ros.runtime.step_timer import StepTimer


def build(runtime: Runtime, name: str, fleet: Fleet) -> FleetNode:
    plant = fleet.plants.get(name)
    if not isinstance(plant, Plant):
        raise InputError(f"follower {name} has no `plant` to simulate", file=fleet.path)
    return (LockstepPlant if fleet.clock == "lockstep" else RealtimePlant)(runtime, name, plant)


class PlantNode(FleetNode):
    """Publishes states, and hands the commands that fit to `_on_command`."""

    def __init__(self, runtime: Runtime, name: str, plant: Plant) -> None:
        super().__init__(runtime, name, "plant")
        self._model = LinearPlant(plant, self.fleet.seed, name)
        self._zero = np.zeros(plant.B.shape[1])
        self._publisher = self.create_publisher(State, "state", qos.sent(self.lockstep))
        self.create_subscription(Command, "command", self._receive, qos.received(self.lockstep))
        self.report(Phase.RUNNING)

    def _receive(self, command: Command) -> None:
        fits = len(command.u) == len(self._zero) and math.isfinite(sum(command.u))
        if fits or command.action != Command.APPLY:
            self._on_command(command)
        else:
            self.status.dropped += 1

    def _on_command(self, command: Command) -> None:
        raise NotImplementedError

    def _publish(self, model: LinearPlant, state: State) -> None:
        x, w = model.measure()
        state.x, state.w = x.tolist(), w.tolist()
        self._publisher.publish(state)


class LockstepPlant(PlantNode):
    """Steps when commanded. Experiments use a copy, so following does not depend on them."""

    def __init__(self, runtime: Runtime, name: str, plant: Plant) -> None:
        super().__init__(runtime, name, plant)
        self._following = self._model, State()
        self._experiment = LinearPlant(plant, self.fleet.seed, name), State()
        self._publish(*self._following)

    def _on_command(self, command: Command) -> None:
        model, state = self._following if command.episode == FOLLOWING else self._experiment
        if command.action == Command.RESET:
            if command.episode != FOLLOWING:
                model.begin(command.episode)
                state.episode, state.step, state.applied = command.episode, 0, []
        elif (command.episode, command.step) == (state.episode, state.step):
            u = np.array(command.u) if command.action == Command.APPLY else self._zero
            model.advance(u)
            state.step, state.applied = state.step + 1, u.tolist()
        else:
            return
        self._publish(model, state)


class RealtimePlant(PlantNode):
    """Steps by its own clock, and keeps its last input until that is stale.

    It rests at x0 until an episode's first command: left alone, an unstable plant would overflow
    while its learner solves.
    """

    def __init__(self, runtime: Runtime, name: str, plant: Plant) -> None:
        super().__init__(runtime, name, plant)
        self._state = State()
        self._u = self._zero
        self._answered = -1  # the newest step that a command was for
        self._resting = True
        self._hold_for = math.ceil(self.fleet.safety.timeout / self.fleet.period)
        self._timer = StepTimer(runtime, self._tick, simulated=True)

    def _on_command(self, command: Command) -> None:
        if command.action == Command.RESET:
            self._model.begin(command.episode)
            self._state.episode, self._resting = command.episode, True
        elif command.action == Command.STOP:
            self._u = self._zero
        elif command.episode == self._state.episode and command.step <= self._timer.step:
            self._u, self._answered, self._resting = np.array(command.u), command.step, False
            self._timer.follow(command)

    def _tick(self) -> None:
        state, step = self._state, self._timer.step
        if step - self._answered > self._hold_for:
            self._u = self._zero
        if not self._resting:
            self._model.advance(self._u)
        state.step, state.unanswered = step, self._answered < step - 1
        state.applied = [] if self._resting else self._u.tolist()
        self._publish(self._model, state)
