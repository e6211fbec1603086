"""The true output errors of a running fleet, from its topics."""

from functools import partial

import numpy as np

from datasync_interfaces.msg import Estimate, Trace
from datasync_ros.runtime import qos

STREAK = 10  # steps in a row


class Outputs:
    def __init__(self, probe, fleet):
        self._probe, self._fleet = probe, fleet
        self._leader = None
        self._errors = {name: [] for name in fleet.followers}
        subscribe = probe.node.create_subscription
        subscribe(Estimate, f"/{fleet.name}/leader/estimate", self._on_leader, qos.SENSOR)
        for name in fleet.followers:
            subscribe(
                Trace, f"/{fleet.name}/{name}/trace", partial(self._on_trace, name), qos.SENSOR
            )

    @property
    def leader_state(self):
        return self._leader.v

    def wait_until_within(self, tolerance):
        """Until every follower has driven within the tolerance for some steps from now on."""
        for errors in self._errors.values():
            errors.clear()
        self._probe.wait(
            lambda: all(
                len(errors) >= STREAK and max(errors[-STREAK:]) < tolerance
                for errors in self._errors.values()
            )
        )
        return self._leader.step

    def _on_leader(self, message):
        self._leader = message

    def _on_trace(self, name, trace):
        if self._leader is not None and trace.u:
            leader = self._fleet.leader
            x_r = np.linalg.matrix_power(leader.S, trace.step - self._leader.step) @ self._leader.v
            error = trace.y - leader.R @ x_r - self._fleet.followers[name].offset
            self._errors[name].append(np.abs(error).max())
