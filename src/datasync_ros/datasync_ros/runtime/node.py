"""A process and its nodes, which share its time, its permission to move and its status topics."""

from __future__ import annotations

import inspect
import math
import os
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property

from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.task import Future
from rosgraph_msgs.msg import Clock as SimClock

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.graph import coupling_gain
from datasync_core.model.fleet import LEADER
from datasync_core.model.gains import Gains
from datasync_core.model.status import Fault, Phase
from datasync_core.run.arguments import Configuration
from datasync_core.run.fleet_status import Failures
from datasync_core.run.plan import Settings
from datasync_core.run.saved import SavedState, saved_state
from datasync_interfaces.msg import NodeStatus
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import StatusPublisher
from datasync_ros.runtime.permission import Permission
from datasync_ros.runtime.scheduler import Scheduler

FAST_POLL, SLOW_POLL = 0.02, 0.25  # seconds
_LONGEST_WAIT = 10.0  # seconds
_NO_CLOCK = 1.0
_STATUS_EVERY = 1.0
_NODES_PER_SECOND = 75  # a crowded process reports less often
_LINGER = 0.1  # seconds for the last stop to leave before the publishers vanish
_MOST_REPEATS = 5


def process_node(settings: Settings) -> Node:
    return Node(
        f"datasync_{os.getpid()}_{secrets.token_hex(2)}",
        start_parameter_services=False,
        parameter_overrides=[Parameter("use_sim_time", value=settings.use_sim_time)],
    )


class Runtime:
    def __init__(self, node: Node, configuration: Configuration, signals: list[int]) -> None:
        fleet, settings = configuration.fleet, configuration.settings
        self.node = node
        self.fleet = fleet.without_plants()
        self.settings = settings
        self.simulated = fleet.starts_by_itself or bool(settings.play)
        self.simulated_followers = frozenset(fleet.plants)
        self.saved_state: Callable[[str], SavedState] = lambda name: saved_state(fleet, name)
        self.nodes: list[FleetNode] = []
        self._signals = signals
        self._finished = False
        self._error: InputError | None = None
        self._spinning: Future[None] = Future()
        self._spinning_until = math.inf

        # Ages are judged by a local clock that never jumps, and never by others' time stamps.
        self.now: Callable[[], float] = time.monotonic
        self._sim_time = self._clock_heard_at = 0.0
        self._clock_reading = math.inf  # so that the first reading is no jump forwards
        if settings.use_sim_time:
            self.now = lambda: self._sim_time
            node.create_subscription(SimClock, "/clock", self._on_clock, qos.best_effort(1))
        self.scheduler = Scheduler(self.now)
        self.failures = Failures() if fleet.safety.on_fault == "stop_all" else None
        self.permission = Permission(
            node,
            fleet.name,
            self._on_mode,
            simulated=self.simulated,
            start=settings.start,
            leads=configuration.runs("leader"),
        )

        names = {spec.name for spec in configuration.nodes} - {LEADER}
        # A process that is started by hand for one follower may be part of a share too.
        in_share = configuration.is_followers_share or (len(names) == 1 and not settings.only)
        self._status = StatusPublisher(node, self.fleet, sorted(names) if in_share else ())
        self._changed: dict[FleetNode, None] = {}
        self._all_due = 0.0
        self._sweeps = 2

    @cached_property
    def given_gains(self) -> Gains | None:
        return self.settings.given_gains(self.fleet)

    @cached_property
    def F(self) -> Array:
        return coupling_gain(self.fleet) if self.given_gains is None else self.given_gains.F

    def clock_is_silent(self) -> bool:
        """Whether simulated time stands still, and with it every timeout."""
        return self.settings.use_sim_time and time.monotonic() - self._clock_heard_at > _NO_CLOCK

    def announce(self, node: FleetNode) -> None:
        """Send this node's status at the next poll."""
        self._changed[node] = None

    def spin(self, executor: Executor) -> None:
        """Handle messages and scheduled calls until a signal comes or a node ends the process."""
        period = min((node.poll_period for node in self.nodes), default=FAST_POLL)

        def on_timer() -> None:
            self._poll()

        # The events executor works out a timer callback's signature at every call.
        on_timer.__signature__ = inspect.signature(on_timer)  # type: ignore[attr-defined]
        self.node.create_timer(period, on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME))
        while not self._finished:
            self.scheduler.run_due()
            wait = math.inf if self.settings.use_sim_time else self.scheduler.next_at - self.now()
            # Unlike spin_once, this handles all that is queued before the next scheduled call, so
            # that a late plant gets its command before it steps again.
            self._spinning, self._spinning_until = Future(), self.scheduler.next_at
            executor.spin_until_future_complete(self._spinning, min(max(wait, 1e-5), _LONGEST_WAIT))
        if self._error is not None:
            raise self._error

    def finish(self, error: InputError | None = None) -> None:
        """End the process. An error raised in a callback would be logged with its traceback."""
        if not self._finished:
            self._finished, self._error = True, error
            self._wake()

    def _wake(self) -> None:
        if not self._spinning.done():
            self._spinning.set_result(None)

    def close(self) -> None:
        with ExitStack() as stack:  # one failure must not keep another plant from being stopped
            stack.callback(self.permission.close)
            stack.callback(self._linger)
            stack.callback(self._send_status, self.nodes)
            for node in self.nodes:
                stack.callback(node.close)

    def _linger(self) -> None:
        for _ in range(_MOST_REPEATS):
            time.sleep(_LINGER)
            if not sum(node.repeat_stop() for node in self.nodes):
                break

    def _on_mode(self, restarted: bool) -> None:
        for node in self.nodes:
            node.on_mode(restarted=restarted)

    def _on_clock(self, message: SimClock) -> None:
        reading = message.clock.sec + message.clock.nanosec * 1e-9
        # A simulator's reset sets /clock back, which would put off every timeout.
        self._sim_time += max(0.0, reading - self._clock_reading)
        self._clock_reading, self._clock_heard_at = reading, time.monotonic()
        self.scheduler.run_due()

    def _poll(self) -> None:
        if self._signals:
            self.finish()
            return
        self.scheduler.run_due()  # an executor that is never idle does not return to `spin`
        self.permission.poll()
        now = self.now()
        for node in self.nodes:
            node.poll(now)
        if self.failures is not None:
            self._stop_on_failure(self.failures, now)
        if self.scheduler.next_at < self._spinning_until:
            self._wake()
        if time.monotonic() >= self._all_due:
            interval = max(_STATUS_EVERY, min(2.0, len(self.nodes) / _NODES_PER_SECOND))
            self._all_due = time.monotonic() + interval
            if self._sweeps:
                self._sweeps -= 1
                self._sweep()
            self._send_status(self.nodes)
            self._status.publish_diagnostics([node.status for node in self.nodes])
        elif self._changed:
            self._send_status(list(self._changed))

    def _stop_on_failure(self, failures: Failures, now: float) -> None:
        """Each process watches its own nodes. The leader adds the statuses that it hears."""
        for node in self.nodes:
            failures.hear(node.status, now)
        if news := failures.news(now):
            self.permission.stop(f"{news} (safety.on_fault)")

    def _sweep(self) -> None:
        """Fast DDS does not announce a message that arrives while the events executor is taking
        up its subscription, until another follows. After a latched message none may.
        """
        hosted = [each for node in self.nodes for each in node.subscriptions]
        for each in (*self.node.subscriptions, *hosted):
            callback: Callable[..., object] = each.callback
            while taken := each.handle.take_message(each.msg_type, each.raw):
                callback(taken[0])

    def _send_status(self, nodes: list[FleetNode]) -> None:
        now = self.now()
        for node in nodes:
            node.update_status(now)
        self._changed.clear()
        self._status.publish([node.status for node in nodes])


class FleetNode(Node):
    """The node /FLEET/NAME/KIND. Parameters, time and status are its runtime's business.

    Every service and topic of every node has to be discovered by every process, so a node begins
    with none.
    """

    def __init__(self, runtime: Runtime, name: str, kind: str) -> None:
        super().__init__(
            kind,
            namespace=f"/{runtime.fleet.name}/{name}",
            enable_rosout=False,
            start_parameter_services=False,
            parameter_overrides=[
                Parameter("use_sim_time", value=False),
                Parameter("start_type_description_service", value=False),
            ],
        )
        self.runtime = runtime
        self.fleet = runtime.fleet
        self.lockstep = self.fleet.clock == "lockstep"
        hurried = self.lockstep or runtime.settings.use_sim_time or not runtime.simulated
        self.poll_period = FAST_POLL if hurried else SLOW_POLL  # the least that `poll` needs
        self.status = NodeStatus(
            kind=kind, name=name, phase=Phase.STARTING, step=-1, error=math.nan
        )

    def report(self, phase: str, problem: str = "") -> None:
        if phase != self.status.phase or problem != self.status.problem:
            self.status.phase, self.status.problem = phase, problem
            self.runtime.announce(self)

    def report_fault(self, fault: Fault | None) -> None:
        """Publish why this node has stopped its plant, or that it no longer has a reason."""
        text = "" if fault is None else str(fault)
        if text != self.status.fault:
            self.status.fault, self.status.fault_code = text, "" if fault is None else fault.code
            self.runtime.announce(self)

    def poll(self, now: float) -> None:
        """Called every `poll_period` seconds, or more often."""

    def update_status(self, now: float) -> None:
        """Called before the status is sent."""

    def on_mode(self, *, restarted: bool) -> None:
        """Called when the permission to move may have changed; `restarted` after a start."""

    def close(self) -> None:
        """Called when spinning has ended: the last chance to stop a plant."""

    def repeat_stop(self) -> bool:
        """Called a few times after `close`, while some node sends a stop again and says so."""
        return False

    def conclude(self) -> int:
        """Called once all nodes of the process are closed; gives the exit status."""
        return 0
