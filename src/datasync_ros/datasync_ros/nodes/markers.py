"""markers: the leader, robots, targets and links for RViz. It does nothing while nobody looks."""

from __future__ import annotations

import cmath
import math
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Places, Slot, broadcast
from datasync_core.model.fleet import LEADER
from datasync_core.model.status import Phase
from datasync_interfaces.msg import Estimate, State, Status
from datasync_ros.runtime import qos
from datasync_ros.runtime.node import FleetNode, Runtime

_DRAW_EVERY = 0.1  # seconds
_MOST_LABELS = 50
_NOSE = 0.25  # metres
_ORANGE, _BLUE, _GREY = (0.9, 0.6, 0.0), (0.0, 0.45, 0.7), (0.7, 0.7, 0.7)
_GREEN, _RED = (0.0, 0.6, 0.45), (0.85, 0.2, 0.1)


class Markers(FleetNode):
    def __init__(self, runtime: Runtime, name: str) -> None:
        super().__init__(runtime, name, "markers")
        self.poll_period = min(self.poll_period, _DRAW_EVERY)
        self._publisher = self.create_publisher(MarkerArray, "/datasync/markers", qos.RELIABLE)
        self._inputs: list[Any] = []
        self._latest: dict[tuple[str, str], Any] = {}
        self._down: dict[str, set[str]] = {}
        self._rows = {name: row for row, name in enumerate([LEADER, *self.fleet.followers])}
        self._R = broadcast(self.fleet).R
        self._places = None if self.fleet.steering is None else Places(self.fleet)
        self._draw_at = -math.inf
        self.report(Phase.RUNNING)

    def poll(self, now: float) -> None:
        if now < self._draw_at:
            return
        self._draw_at = now + 0.9 * _DRAW_EVERY  # so that no poll just misses it
        if self._publisher.get_subscription_count():
            self._inputs = self._inputs or self._subscribe()
            self._publisher.publish(MarkerArray(markers=self._draw()))
        else:
            while self._inputs:
                self.destroy_subscription(self._inputs.pop())

    def _subscribe(self) -> list[Any]:
        prefix, newest = f"/{self.fleet.name}", qos.best_effort(1)
        topics = [(name, "estimate", Estimate) for name in self._rows]
        topics += [(name, "state", State) for name in self.fleet.followers]
        return [
            self.create_subscription(Status, f"{prefix}/status", self._on_status, qos.STATUS),
            *(
                self.create_subscription(
                    kind,
                    f"{prefix}/{name}/{topic}",
                    partial(self._latest.__setitem__, (name, topic)),
                    newest,
                )
                for name, topic, kind in topics
            ),
        ]

    def _on_status(self, message: Status) -> None:
        for node in message.nodes:
            if node.kind == "follower":
                ages = zip(node.links, node.link_ages, strict=False)
                self._down[node.name] = {source for source, age in ages if age < 0}

    def _draw(self) -> list[Marker]:
        targets = {name: point for name in self._rows if (point := self._target(name))}
        robots = {name: point for name in self.fleet.followers if (point := self._robot(name))}
        leader = {LEADER: targets.pop(LEADER)} if LEADER in targets else {}
        places = leader | robots
        up: list[Point] = []
        down: list[Point] = []
        for edge in self.fleet.edges:
            if edge.source in places and edge.target in places:
                lines = down if edge.source in self._down.get(edge.target, ()) else up
                lines += places[edge.source], places[edge.target]
        markers = [
            self._marker("leader", Marker.SPHERE_LIST, 0.14, _ORANGE, list(leader.values())),
            self._marker("robots", Marker.CUBE_LIST, 0.1, _BLUE, list(robots.values())),
            self._marker("targets", Marker.SPHERE_LIST, 0.05, _GREY, list(targets.values())),
            self._marker("links", Marker.LINE_LIST, 0.01, _GREEN, up),
            self._marker("links down", Marker.LINE_LIST, 0.01, _RED, down),
            self._marker("heading", Marker.LINE_LIST, 0.03, _ORANGE, self._nose(leader)),
        ]
        for name, place in list(places.items())[:_MOST_LABELS]:
            label = self._marker("names", Marker.TEXT_VIEW_FACING, 0.1, _GREY, [])
            label.action, label.id, label.text = Marker.ADD, self._rows[name], name
            label.pose.position = Point(x=place.x, y=place.y + 0.15, z=0.1)
            markers.append(label)
        return markers

    def _target(self, name: str) -> Point | None:
        estimate, R = self._latest.get((name, "estimate")), self._R
        if estimate is None or len(estimate.v) != R.shape[1]:
            return None
        if self._places is not None and name != LEADER:
            return self._point(name, self._places.of(name, np.array([estimate.v]))[0])
        offset = 0.0 if name == LEADER else self.fleet.followers[name].offset
        return self._point(name, R @ estimate.v + offset)

    def _nose(self, leader: dict[str, Point]) -> list[Point]:
        """A line from the leader in the direction that it faces, for whoever steers it."""
        if self._places is None or not leader or len(self._R) != 2:
            return []
        heading = self._latest[LEADER, "estimate"].v[self._places.layout.r + Slot.HEADING]
        nose, centre = cmath.rect(_NOSE, heading), leader[LEADER]
        return [centre, Point(x=centre.x + nose.real, y=centre.y + nose.imag)]

    def _robot(self, name: str) -> Point | None:
        state, follower = self._latest.get((name, "state")), self.fleet.followers[name]
        if state is None or len(state.x) != follower.n or not math.isfinite(sum(state.x)):
            return None
        y = follower.C @ state.x
        if follower.D is not None and len(state.applied) == follower.D.shape[1]:
            y += follower.D @ state.applied
        return self._point(name, y)

    def _point(self, name: str, y: Array) -> Point | None:
        """The first two outputs; with a single output, each follower gets a lane."""
        if not np.isfinite(y).all():
            return None
        return Point(x=float(y[0]), y=float(y[1]) if len(y) > 1 else -0.3 * self._rows[name])

    def _marker(
        self, what: str, shape: int, size: float, rgb: tuple[float, ...], points: list[Point]
    ) -> Marker:
        marker = Marker(ns=f"{self.fleet.name}/{what}", type=shape, points=points)
        marker.header.frame_id = "map"
        marker.action = Marker.ADD if points else Marker.DELETE
        marker.scale = Vector3(x=size, y=size, z=size)
        marker.color = ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0)
        marker.lifetime.sec = 1
        return marker


build = Markers
