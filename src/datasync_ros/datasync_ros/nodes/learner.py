"""datasync_learner: collects or loads a follower's data, and publishes the gains that they give."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future as RosFuture

from datasync_core.errors import InputError
from datasync_core.experiment import Experiment, make_experiment
from datasync_core.model.fleet import DataSource, Follower
from datasync_core.model.gains import Design
from datasync_core.model.samples import Samples
from datasync_core.model.status import Phase
from datasync_core.run.playback import WholeRecording
from datasync_core.run.saved import needs_other_data
from datasync_core.run.solver import Job, Result, Solver
from datasync_core.simulation.plant import FOLLOWING
from datasync_interfaces import msg
from datasync_interfaces.action import Learn
from datasync_interfaces.msg import Command, State
from datasync_ros.messages import SampleFeed, gains_message
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME, misfit, why_silent
from datasync_ros.runtime.node import FleetNode, Runtime

_FITS = ThreadPoolExecutor(max_workers=1)  # shared by the experiments of a process
_RESET_TRIES = 20  # in real time, where a first message may precede the match with the plant

_SOLVER = Solver()  # shared by the learners of a process
_UPDATE_EVERY = 0.25  # seconds


class Collection:
    """Records what the plant does, while something else drives it."""

    def __init__(self, node: FleetNode, follower: Follower, attempt: int) -> None:
        self._node = node
        self._follower = follower
        self.experiment: Experiment | WholeRecording = (
            WholeRecording()
            if node.runtime.settings.play
            else make_experiment(node.fleet, follower, attempt, None if node.lockstep else _FITS)
        )
        self._sizes = follower.m, follower.q  # once known, they must not change
        self.previous: tuple[int, int] | None = None  # episode and step of the last observation
        self._inputs: dict[tuple[int, int], Sequence[float]] = {}
        self._states: deque[State] = deque()
        self._ended = False
        self._misfit = ""
        self.heard_at = node.runtime.now()
        self._profile = profile = qos.received(node.lockstep)
        self._subscriptions = [
            node.create_subscription(State, "state", self._receive, profile),
            node.create_subscription(Command, "command", self.note, profile),
        ]

    @property
    def done(self) -> bool:
        return self._ended or self.experiment.enough

    @property
    def hold(self) -> Phase | None:
        """Why the experiment must wait. Listening moves nothing, so it never does."""
        return None

    def on_mode(self) -> None:
        """React to a start or a stop."""

    def why_silent(self) -> str:
        return self._misfit or why_silent(self._node, "state", [State], self._profile)

    def close(self) -> None:
        self._ended = True
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)

    def _receive(self, state: State) -> None:
        m, q = self._sizes
        fits = len(state.x) == self._follower.n and q in (None, len(state.w))
        if not (fits and (m is None or len(state.applied) in (0, m))):
            self._node.status.dropped += 1
            self._misfit = misfit(state, self._follower.n, m, q)
        elif not self.done:
            self.heard_at, self._misfit = self._node.runtime.now(), ""
            # The experiment itself breaks its episode at a value that is not finite.
            self._node.status.dropped += not math.isfinite(sum(state.x) + sum(state.w))
            self._sizes = m or len(state.applied) or None, len(state.w)
            self._on_state(state)

    def _on_state(self, state: State) -> None:
        self._states.append(state)
        self._catch_up()

    def note(self, command: Command) -> None:
        m, q = self._sizes
        if command.action == Command.APPLY and m in (None, len(command.u)):
            self._sizes = len(command.u), q
            self._inputs[command.episode, command.step] = command.u
            if len(self._inputs) > qos.LOCKSTEP.depth:
                del self._inputs[next(iter(self._inputs))]
            self._catch_up()

    def _catch_up(self) -> None:
        """A state waits a while for its command, which comes on another topic, in any order."""
        while self._states and not self.done:
            state = self._states[0]
            waits = self.previous == (state.episode, state.step - 1) and not self._applied(state)
            if waits and len(self._states) <= self._profile.depth and not self._states[-1].last:
                return
            self.observe(self._states.popleft())

    def _applied(self, state: State) -> Sequence[float]:
        if state.applied or state.unanswered:
            return list(state.applied)
        return self._inputs.get((state.episode, state.step - 1), ())

    def observe(self, state: State) -> None:
        if self.previous != (state.episode, state.step):
            continues = self.previous == (state.episode, state.step - 1)
            x, w, applied = map(np.array, (state.x, state.w, self._applied(state)))
            self.experiment.observe(x, w, applied, continues=continues)
            self.previous = state.episode, state.step
        self._ended = state.last


class Excitation(Collection):
    """Also drives the plant through the experiment."""

    def __init__(self, node: FleetNode, follower: Follower, attempt: int) -> None:
        super().__init__(node, follower, attempt)
        self._publisher = node.create_publisher(Command, "command", qos.sent(node.lockstep))
        # Each attempt has its own range of episodes, so that no old state passes for a new one.
        self._episode = attempt * 1_000_000 + 1
        self._tries = _RESET_TRIES if follower.robot is None and not node.lockstep else 0
        self._held: State | None = None
        self._moving = False
        self._begun = not node.lockstep  # in lockstep no state comes before it is asked for
        self.on_mode()

    @property
    def hold(self) -> Phase | None:
        return self._node.runtime.permission.hold

    def on_mode(self) -> None:
        if self.hold:
            self._stop()
        elif not self._begun:
            self._begun = True
            self._send(Command.RESET, self._episode)
        elif self._held is not None:
            state, self._held = self._held, None
            self._on_state(state)

    def close(self) -> None:
        self._stop()
        # Going back to the start is a movement, which a stop or a shutdown must not cause.
        if self._node.runtime.simulated or (self.done and not self.hold):
            self._send(Command.RESET, FOLLOWING)
        super().close()

    def _on_state(self, state: State) -> None:
        lockstep = self._node.lockstep
        if lockstep and state.episode != self._episode:
            return
        if self.hold:
            self._held = state if lockstep else None
            return
        if self._tries and state.episode != self._episode:
            self._tries -= 1
            self._send(Command.RESET, self._episode)
            return
        if self.previous == (state.episode, state.step):
            return
        self._tries = 0
        self.observe(state)
        if self.done:
            self._stop()
        elif (u := self.experiment.next_input()) is None:
            self._episode, self.previous = self._episode + 1, None
            self._send(Command.RESET, self._episode)
        else:
            self._moving = True
            self.note(self._send(Command.APPLY, state.episode, state.step, u.tolist()))

    def _stop(self) -> None:
        if self._moving:
            self._moving = False
            self._send(Command.STOP, self._episode)

    def _send(self, action: int, episode: int, step: int = -1, u: Sequence[float] = ()) -> Command:
        inputs = list(u) or [0.0] * (self._follower.m or 0)
        command = Command(action=action, episode=episode, step=step, u=inputs)
        self._publisher.publish(command)
        return command


class Learner(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "learner")
        self._follower = self.fleet.followers[name]
        # Only an experiment in real time is worth sparing a follower that restarts.
        live = not self.lockstep and self._follower.data is None
        self._saved = runtime.saved_state(name) if live else None
        self._design: Design | None = None
        self._attempt = 0
        self._collection: Collection | None = None
        self._solving: Future[Result] | None = None
        self._update_at = 0.0
        self._goal: Any = None
        self._goal_done: RosFuture[str] | None = None
        self.status.step = 0

        self._gains = self.create_publisher(msg.Gains, "gains", qos.GAINS)
        self._samples = self.create_publisher(msg.Samples, "samples", qos.SAMPLES)
        self._feed = SampleFeed(self._publish_samples)
        self._server = ActionServer(
            self,
            Learn,
            "learn",
            self._relearn,
            goal_callback=self._consider,
            cancel_callback=self._consider_cancel,
            callback_group=ReentrantCallbackGroup(),
        )
        self._start()

    def _start(self) -> None:
        """From given or saved gains, else from saved samples, and only else from new data."""
        name, settings = self._follower.name, self.runtime.settings
        saved = self._saved if settings.reuse and not settings.collect_only else None
        if self.runtime.given_gains is not None:
            self._adopt(self.runtime.given_gains.followers[name])
        elif saved and (known := saved.known_design(self.fleet)):
            self.get_logger().info(f"reusing the gains in {known[0]}")
            self._adopt(known[1])
        elif saved and saved.samples.exists():
            self.get_logger().info(f"designing again from the samples in {saved.samples}")
            self._solve(None, replace(self._follower, data=DataSource((saved.samples,))))
        else:
            self._begin(experiment=False)

    def _begin(self, *, experiment: bool) -> None:
        self._feed = SampleFeed(self._publish_samples)
        self.status.progress = 0.0
        if self._follower.data is not None and not (experiment or self.runtime.settings.play):
            self._solve(None)
            return
        if self._follower.experiment.mode == "drive":
            self._gains.publish(gains_message(self.fleet, self._follower.name, None))
            self._collection = Excitation(self, self._follower, self._attempt)
        else:
            self._collection = Collection(self, self._follower, self._attempt)
        self._attempt += 1

    def _solve(self, samples: Samples | None, follower: Follower | None = None) -> None:
        name, out = self._follower.name, self.runtime.settings.out
        stem = name if self._attempt <= 1 else f"{name}-{self._attempt}"
        job = Job(
            replace(self.fleet, followers={name: self._follower}, edges=()),
            follower or self._follower,
            self.runtime.F,
            samples,
            data_file=Path(out, "data", f"{stem}.csv") if out and samples else None,
            gains_file=Path(out, "gains", f"{stem}.json") if out else None,
            saved=self._saved,
        )
        self._solving = _SOLVER.submit(job)
        self.report(Phase.SOLVING)

    def _adopt(self, design: Design) -> None:
        self._design, self.status.verdict, self.status.progress = design, design.verdict, 1.0
        self._gains.publish(gains_message(self.fleet, self._follower.name, design))
        self.report(Phase.DONE)

    def _publish_samples(self, message: msg.Samples) -> None:
        self._samples.publish(message)
        self.status.step += 1

    def poll(self, now: float) -> None:
        if self._goal is not None and self._goal.is_cancel_requested:
            self._abandon()
        if (collection := self._collection) and (collection.done or now >= self._update_at):
            self._update_at = now + _UPDATE_EVERY
            self._attend(collection, now)
        if self._solving and self._solving.done():
            self._take_result(self._solving)

    def _attend(self, collection: Collection, now: float) -> None:
        samples = collection.experiment.samples()
        self._feed.send(samples)
        self.status.progress = float(collection.experiment.progress)
        if collection.done:
            self._end_collection()
            self._solve(samples)
        else:
            hold = collection.hold
            silent = now - collection.heard_at > DISCOVERY_TIME and not hold
            self.report(hold or Phase.COLLECTING, collection.why_silent() if silent else "")
        if self._goal is not None:
            feedback = Learn.Feedback(phase=self.status.phase, progress=self.status.progress)
            self._goal.publish_feedback(feedback)

    def _take_result(self, solving: Future[Result]) -> None:
        error = solving.exception()
        from_saved = self._saved is not None and self._attempt == 0
        if from_saved and (error or needs_other_data(solving.result()[1])):
            self.get_logger().info("the saved samples do not serve; collecting new ones")
            self._solving = None
            self._begin(experiment=False)
            return
        if error and self._goal is not None:
            self._abandon(str(error))  # a bad file must not end a running fleet
            return
        if isinstance(error, InputError):
            self.runtime.finish(error)
            return
        samples, design = solving.result()
        if self._feed.send(samples):
            self._solving = None
            self._adopt(design)
            self._end_goal("")

    def _end_collection(self) -> None:
        if self._collection is not None:
            self._collection.close()
        self._collection = None

    def on_mode(self, *, restarted: bool) -> None:
        if self._collection is not None:
            self._collection.on_mode()

    def close(self) -> None:
        self._end_collection()

    def conclude(self) -> int:
        _SOLVER.close()
        return 0

    def destroy_node(self) -> None:
        self._server.destroy()
        super().destroy_node()

    def _consider(self, request: Learn.Goal) -> GoalResponse:
        follower = self._follower
        drives = follower.experiment.mode == "drive" and (request.experiment or not follower.data)
        if drives and follower.m is None:
            self.get_logger().warning("an experiment needs `inputs` in the fleet file")
            return GoalResponse.REJECT
        if self.status.phase != Phase.DONE:
            return GoalResponse.REJECT
        self.report(Phase.ASKED)
        return GoalResponse.ACCEPT

    def _consider_cancel(self, _: Any) -> CancelResponse:
        """Once the solver has the data it also saves the gains, so there is no way back."""
        return CancelResponse.REJECT if self._solving else CancelResponse.ACCEPT

    async def _relearn(self, goal: Any) -> Learn.Result:
        self._goal, self._goal_done = goal, RosFuture(executor=self.executor)
        self._begin(experiment=goal.request.experiment)
        goal.publish_feedback(
            Learn.Feedback(phase=Phase.COLLECTING if self._collection else Phase.SOLVING)
        )
        failure = await self._goal_done
        assert self._design is not None
        if goal.is_cancel_requested:
            goal.canceled()
        elif failure:
            goal.abort()
        else:
            goal.succeed()
        return Learn.Result(verdict=self._design.verdict, reason=failure or self._design.reason)

    def _abandon(self, failure: str = "") -> None:
        """Give up a request, and go back to the gains from before it."""
        assert self._design is not None
        self._end_collection()
        self._solving = None
        self._adopt(self._design)
        self._end_goal(failure)

    def _end_goal(self, failure: str) -> None:
        if self._goal_done is not None:
            self._goal_done.set_result(failure)
        self._goal = self._goal_done = None


build = Learner
