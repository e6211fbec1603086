"""The learner's life: collect or load, solve, publish; and again on request."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future as RosFuture

from datasync_core.errors import InputError
from datasync_core.model.fleet import DataSource, Follower
from datasync_core.model.gains import Design
from datasync_core.model.samples import Samples
from datasync_core.model.status import Phase
from datasync_core.run.saved import needs_other_data
from datasync_core.run.solver import Job, Result, Solver
from datasync_interfaces import msg
from datasync_interfaces.action import Learn
from datasync_ros.messages import SampleFeed, gains_message
from datasync_ros.nodes.learner.collection import Collection, Excitation
from datasync_ros.runtime import qos
from datasync_ros.runtime.diagnostics import DISCOVERY_TIME
from datasync_ros.runtime.node import FleetNode, Runtime

_SOLVER = Solver()  # shared by the learners of a process
_UPDATE_EVERY = 0.25  # seconds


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
        self._excitation: Excitation | None = None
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
            self._excitation = Excitation(self, self._follower, self._attempt)
            self._collection = self._excitation.collection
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
            hold = self._excitation.hold if self._excitation else None  # listening moves nothing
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
        if self._excitation is not None:
            self._excitation.close()
        if self._collection is not None:
            self._collection.close()
        self._collection = self._excitation = None

    def on_mode(self, *, restarted: bool) -> None:
        if self._excitation is not None:
            self._excitation.on_mode()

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
        self.report("asked")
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
