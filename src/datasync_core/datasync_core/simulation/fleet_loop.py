"""The closed loop of a whole fleet, in which each follower takes the step that its node takes."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.model.broadcast import broadcast
from datasync_core.model.fleet import LEADER, Fleet, Plant
from datasync_core.model.gains import Controller, Gains
from datasync_core.model.record import Track
from datasync_core.model.status import LAPSE_IS_FAILURE_S, Fault, FaultCode
from datasync_core.protocol.follower import FollowerStep
from datasync_core.protocol.links import LOST
from datasync_core.protocol.observer import NEVER
from datasync_core.simulation.floor import Floor
from datasync_core.simulation.plant import LinearPlant
from datasync_core.simulation.rehearsal import Rehearsal
from datasync_core.simulation.robot import SimulatedRobot
from datasync_core.vehicles.response import learned_response


class FleetLoop:
    """The leader, the network, and each follower with its plant or its robot."""

    def __init__(self, fleet: Fleet, gains: Gains) -> None:
        self._fleet, self._step = fleet, 0
        self.leader = Rehearsal(fleet)
        self.sent = broadcast(fleet).x0  # by the leader, at the last step
        self.followers: dict[str, FollowerStep] = {}
        self.robots: dict[str, SimulatedRobot] = {}
        self._plants: dict[str, LinearPlant] = {}
        for name, keys in fleet.followers.items():
            self.followers[name] = FollowerStep(fleet, name, gains.F)
            self.followers[name].set_gains(controller_of(fleet, gains, name))
            if isinstance(plant := fleet.plants[name], Plant):
                self._plants[name] = LinearPlant(plant, fleet.seed, name)
            else:
                assert keys.robot is not None
                self.robots[name] = robot = SimulatedRobot(
                    fleet, name, keys.robot, plant, "following"
                )
                robot.pipeline.set_response(learned_response(gains.followers[name].details))
        if self.robots:  # as over ROS: v = 0 would first draw a robot to the origin
            for follower in self.followers.values():
                follower.jump(0, NEVER, self.sent, held_at=0)

        self._applied = {name: np.zeros(plant_sizes(fleet, name)[0]) for name in self.followers}
        self._arrivals: defaultdict[int, list[tuple[str, str]]] = defaultdict(list)  # by step
        self._received: Counter[tuple[str, str]] = Counter()
        self._fit_at = dict.fromkeys(self.followers, 0)  # the last step with a state and a leader
        self.faults: dict[str, str] = {}
        refused = [name for name, each in self.followers.items() if each.law is None]
        self._stopped = set(refused)
        if refused:
            self._stop_all(f"{refused[0]} was refused")
        self.floor = Floor(fleet, self.robots, self.robots.keys() - self._stopped)

    @property
    def received(self) -> list[int]:
        """The deliveries so far on each of the fleet's edges."""
        return [self._received[edge.source, edge.target] for edge in self._fleet.edges]

    def step(self) -> tuple[Array, Array, Array]:
        """Take a step. Return the leader's output, and all followers' y and u, end to end."""
        self.floor.step(self.sent)
        outputs = [
            self._drive_robot(name) if name in self.robots else self._drive_plant(name)
            for name in self.followers
        ]
        lag = 0.0
        if self.leader.heeds_stragglers:
            errors = [each.error for n, each in self.followers.items() if n not in self._stopped]
            lag = float(np.nan_to_num(errors, nan=np.inf).max(initial=0.0))
        self.sent = self.leader.step(lag)
        self._exchange_estimates()
        self._step += 1
        leader_y = self._fleet.leader.R @ self.sent[: len(self._fleet.leader.S)]
        return leader_y, np.concatenate(outputs), np.concatenate([*self._applied.values()])

    def completed(self, track: Track, name: str) -> Track:
        """Return a follower's track with its fault, and with what holds it back now."""
        if name in self.robots:
            track = self.floor.completed(track, name)
        notice = "; ".join(filter(None, (self.followers[name].why_no_leader(), track.notice)))
        return replace(track, fault=self.faults.get(name, track.fault), notice=notice)

    def _drive_plant(self, name: str) -> list[float]:
        plant = self._plants[name]
        u = self._command(name, *plant.measure())
        self._applied[name] = np.zeros_like(self._applied[name]) if u is None else u
        plant.advance(self._applied[name])
        return self.followers[name].y

    def _drive_robot(self, name: str) -> list[float]:
        robot, follower = self.robots[name], self.followers[name]
        y: list[float] = (self._fleet.followers[name].C @ robot.x).tolist()
        if fault := robot.pipeline.estimator.fault:
            self._stop(name, fault)
        u = self._command(name, robot.x if robot.measured else None, np.zeros(0))
        applied = robot.step(u, () if u is None else follower.place().tolist())
        self._applied[name] = np.zeros(2) if applied is None else applied
        return y

    def _command(self, name: str, x: Array | None, w: Array) -> Array | None:
        """Return a follower's command, or None if its plant gets zero."""
        follower = self.followers[name]
        lapse = (self._step - self._fit_at[name]) * self._fleet.period
        if x is None or name in self._stopped:
            follower.watch(None if x is None else x.tolist())
            if lapse > self._fleet.safety.timeout:
                follower.halt()
        else:
            held = name in self.robots and self.robots[name].pipeline.held
            x_, w_, applied = (array("d", each.tobytes()) for each in (x, w, self._applied[name]))
            if follower.command(x_, w_, applied, held):
                self._fit_at[name] = self._step
                return np.array(follower.u)
        if follower.fault is not None:
            self._stop(name, follower.fault)
        elif lapse > LAPSE_IS_FAILURE_S and name not in self._stopped:
            self._stop_all(f"{name}: {follower.why_no_leader() or 'no state'}")
        return None

    def _exchange_estimates(self) -> None:
        step, size = self._step, len(self.sent)
        messages = {LEADER: (step, array("d", self.sent.tolist()))}
        for name, follower in self.followers.items():
            messages[name] = follower.observer.origin, follower.observer.values[:size]
        for follower in self.followers.values():
            for link, edge in enumerate(follower.observer.edges):
                delay = follower.links.receive(link, step, *messages[edge.source])
                if delay != LOST:
                    self._arrivals[step + delay].append((edge.source, edge.target))
            follower.advance()
        self._received.update(self._arrivals.pop(step, ()))

    def _stop(self, name: str, fault: Fault) -> None:
        if name in self._stopped:
            return
        self._stopped.add(name)
        self.faults[name] = f"{fault.cause} at step {self._step}"
        if fault.code == FaultCode.DIVERGENCE:
            self.faults[name] = f"diverged by step {self._step}: {fault.cause}"
        self._stop_all(f"{name}: {self.faults[name]}")

    def _stop_all(self, why: str) -> None:
        if self._fleet.safety.on_fault == "stop_all":
            for name in self.followers.keys() - self._stopped:
                self.faults[name] = f"stopped by safety.on_fault: {why}"
            self._stopped.update(self.followers)


def plant_sizes(fleet: Fleet, name: str) -> tuple[int, int]:
    """Return the numbers of inputs and of measured disturbances of a follower's simulated plant."""
    plant = fleet.plants[name]
    return (plant.B.shape[1], plant.E.shape[1]) if isinstance(plant, Plant) else (2, 0)


def controller_of(fleet: Fleet, gains: Gains, name: str) -> Controller | None:
    """Return a follower's controller, or None if it was refused. It must fit the plant."""
    if name not in gains.followers:
        raise InputError(f"the gains have no follower {name}")
    controller, (m, q) = gains.followers[name].controller, plant_sizes(fleet, name)
    if controller is not None and controller.Kw.shape != (m, q):
        raise InputError(
            f"follower {name}: its gains are for {len(controller.K)} inputs and "
            f"{controller.Kw.shape[1]} disturbances, but its plant has {m} and {q}",
            file=fleet.path,
        )
    return controller
