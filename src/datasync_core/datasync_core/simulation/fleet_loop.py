"""The closed loop of a whole fleet, a step at a time."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.model.fleet import Fleet, Plant, SimBase
from datasync_core.model.gains import Controller, Gains
from datasync_core.model.geometry import outside
from datasync_core.model.places import Places
from datasync_core.protocol.control_law import BatchLaw, idle_controller
from datasync_core.safety.divergence import Setback
from datasync_core.simulation.floor import Floor
from datasync_core.simulation.plants import PlantBank
from datasync_core.simulation.rehearsal import Rehearsal
from datasync_core.simulation.robot import SimulatedRobot
from datasync_core.vehicles.response import learned_response


class FleetLoop:
    """Leader, estimates, control laws and plants. Signals hold the linear plants, then robots."""

    def __init__(self, fleet: Fleet, gains: Gains) -> None:
        from datasync_core.protocol.batch_observer import BatchObserver

        self._fleet = fleet
        plants = {name: fleet.plants[name] for name in fleet.followers}
        linear = {name: plant for name, plant in plants.items() if isinstance(plant, Plant)}
        self._bank = PlantBank(linear, fleet.seed) if linear else None
        self.robots = {
            name: SimulatedRobot(fleet, name, robot, base, "following")
            for name, base in plants.items()
            if isinstance(base, SimBase) and (robot := fleet.followers[name].robot) is not None
        }
        for name, simulated in self.robots.items():
            if name in gains.followers:
                simulated.pipeline.set_response(learned_response(gains.followers[name].details))
        self._names = [*linear, *self.robots]
        self._index = {name: i for i, name in enumerate(self._names)}
        self._rows = np.argsort([self._index[name] for name in fleet.followers])
        members = [(fleet.followers[name], _controller(fleet, gains, name)) for name in self._names]
        self._inputs = np.cumsum([0, *(len(controller.K) for _, controller in members)]).tolist()
        self._linear_inputs = self._inputs[len(linear)]
        self._law = BatchLaw(members, fleet.leader)
        self._observer = BatchObserver(fleet, gains.F)
        self._places = None if fleet.steering is None else Places(fleet)
        self.leader = Rehearsal(fleet)
        self.sent = self._observer.v[0]  # by the leader, at the last step

        self.offsets = np.array([follower.offset for follower, _ in members])
        self.widths = (self.offsets.size, self._inputs[-1])  # of y and of u
        self.faults: dict[str, str] = {}
        self._setbacks = {name: Setback() for name in self.robots}
        self._still: set[str] = set()
        self._zeroed = np.zeros(self._inputs[-1], dtype=bool)
        self._driven = np.ones(len(self._names), dtype=bool)
        refused = [name for name in self._names if gains.followers[name].controller is None]
        for name in refused:
            self._hold(name)  # its input limits need not include zero
        if refused:
            self._stop_all(f"{refused[0]} was refused")
        self.floor = Floor(fleet, self.robots, self.robots.keys() - self._still)

    @property
    def received(self) -> list[int]:
        """Deliveries so far on each of the fleet's edges."""
        counts: list[int] = self._observer.received.tolist()
        return counts

    def columns(self, name: str) -> tuple[slice, slice]:
        """Where a follower is in y and in u."""
        i, p = self._index[name], self.offsets.shape[1]
        return slice(i * p, (i + 1) * p), slice(self._inputs[i], self._inputs[i + 1])

    def step(self) -> tuple[Array, Array, Array]:
        """The leader's output, y and the applied u at this step; then go on to the next."""
        law, bank, leader = self._law, self._bank, self._fleet.leader
        states = [robot.x for robot in self.robots.values()]
        if bank is not None:
            states.insert(0, bank.x)
            law.w[:] = bank.w
        np.concatenate(states, out=law.x)
        v = self._observer.v.take(self._rows, axis=0)
        law.v[:] = (v if self._places is None else self._places.references(v, self._rows)).ravel()

        u = law.command()
        if self._fleet.safety.max_error is not None:
            self._stop_strays(self._errors(law.output(u)), self._fleet.safety.max_error)
        if self._still:
            u[self._zeroed] = 0.0
        if self.robots:
            self._drive_robots(u)
        y = law.output(u)
        law.remember(u)
        if bank is not None:
            bank.advance(u[: self._linear_inputs])

        lag = (
            self._errors(y)[self._driven].max(initial=0.0) if self.leader.heeds_stragglers else 0.0
        )
        self.sent = self.leader.step(lag)
        self._observer.advance(self.sent)
        return leader.R @ self.sent[: len(leader.S)], y, u

    def _drive_robots(self, u: Array) -> None:
        self.floor.step(self.sent)
        targets = self._targets().tolist()
        for name, robot in self.robots.items():
            if outside(self._fleet.safety.arena, robot.x):
                self._stop(name, "left the arena")
            elif fault := robot.pipeline.estimator.fault:
                self._stop(name, fault.cause)
            inputs = self.columns(name)[1]
            applied = robot.step(
                None if name in self._still else u[inputs], targets[self._index[name]]
            )
            u[inputs] = 0.0 if applied is None else applied

    def _targets(self) -> Array:
        """A follower can only measure its error against its own estimate of the leader."""
        v = self._law.v.reshape(len(self._names), -1)
        targets: Array = v @ self._fleet.leader.R.T + self.offsets
        return targets

    def _errors(self, y: Array) -> Array:
        targets = self._targets()
        errors: Array = np.abs(y.reshape(targets.shape) - targets).max(axis=1)
        return errors

    def _stop_strays(self, errors: Array, max_error: float) -> None:
        for name, setback in self._setbacks.items():
            row = self._index[name]
            errors[row] = setback.rest_of(errors[row], held=self.robots[name].pipeline.held)
        for i in np.flatnonzero(~(errors <= max_error)):
            self._stop(self._names[i], "passed safety.max_error")

    def _stop(self, name: str, why: str) -> None:
        if name not in self._still:
            self.faults[name] = f"{why} at step {self._observer.step}"
            self._hold(name)
            self._stop_all(f"{name}: {self.faults[name]}")

    def _stop_all(self, why: str) -> None:
        if self._fleet.safety.on_fault == "stop_all":
            for name in set(self._names) - self._still:
                self.faults[name] = f"stopped by safety.on_fault: {why}"
                self._hold(name)

    def _hold(self, name: str) -> None:
        self._still.add(name)
        self._driven[self._index[name]] = False
        self._zeroed[self.columns(name)[1]] = True


def _controller(fleet: Fleet, gains: Gains, name: str) -> Controller:
    plant, follower = fleet.plants[name], fleet.followers[name]
    m, q = (plant.B.shape[1], plant.E.shape[1]) if isinstance(plant, Plant) else (2, 0)
    if name not in gains.followers:
        raise InputError(f"the gains have no follower {name}")
    controller = gains.followers[name].controller
    if controller is None:
        return idle_controller(follower, len(gains.F), m, q)
    if controller.Kw.shape != (m, q):
        raise InputError(
            f"follower {name}: its gains are for {len(controller.K)} inputs and "
            f"{controller.Kw.shape[1]} disturbances, but its plant has {m} and {q}",
            file=fleet.path,
        )
    return controller
