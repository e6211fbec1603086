"""The leader's broadcast and its topic, whichever clock paces it."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import broadcast
from datasync_interfaces.msg import Estimate
from datasync_interfaces.srv import SetLeaderState
from datasync_ros.nodes.leader.steering import Steering
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode


class Reference:
    def __init__(self, node: FleetNode) -> None:
        self._node = node
        self.x = broadcast(node.fleet).x0
        self.step = 0  # the next to be published
        self.end = node.runtime.settings.steps or math.inf
        self.steering = None if node.fleet.steering is None else Steering(node)
        profile = qos.estimate(node.lockstep, len(node.fleet.followers))
        self._publisher = node.create_publisher(Estimate, "estimate", profile)
        node.create_service(SetLeaderState, "set_state", self._set_state)

    def count_in(self, clock: float) -> None:
        """Tell the followers when step 0 will be, and where."""
        if self.steering is not None:
            self.x = self.steering.at_rest()
        self._publish(clock)

    def advance(self, clock: float = 0.0) -> None:
        phase, problem = "leading", ""
        if self.steering is None:
            self._publish(clock)
            self.x = self._node.fleet.leader.S @ self.x
        else:
            self.x = self.steering.step(self.step)
            self._publish(clock)
            phase, problem = self.steering.phase, self.steering.problem
        self._node.status.step = self.step
        self.step += 1
        self._node.report(phase if self.step < self.end else "done", problem)

    def restore(self, step: int, x: Array) -> None:
        """Go on from what a follower knows of an earlier leader."""
        self.x = x
        if self.steering is not None:
            self.steering.leader.restore(step, x)

    def _publish(self, clock: float) -> None:
        step = self.step
        self._publisher.publish(Estimate(step=step, origin=step, clock=clock, v=self.x.tolist()))

    def _set_state(
        self, request: SetLeaderState.Request, response: SetLeaderState.Response
    ) -> SetLeaderState.Response:
        state = np.array(request.state)
        present = self.x if self.steering is None else self.steering.leader.formula_state
        if present is None:
            response.message = "this leader is steered, and has no state to set"
        elif state.shape != present.shape or not np.isfinite(state).all():
            response.message = f"expected {len(present)} finite numbers, got {state.tolist()}"
        else:
            response.success = True
            response.message = f"the leader has this state at step {self.step}"
            if self.steering is None:
                self.x = state
            else:
                self.steering.leader.set_formula_state(state)
        return response
