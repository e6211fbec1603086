"""The robots' poses in a run's bag, on the fleet's steps."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.avoidance.config import avoidance_config, bodies
from datasync_core.avoidance.filter import never_heard_notices
from datasync_core.model.fleet import Fleet
from datasync_core.model.record import Encounter, RunRecord, Track, gaps_between, leader_poses
from datasync_core.results.replay.recording import RecordedRun

_WINDOW = 600  # messages, among which some come without delay, and over which clocks agree
_LONGEST_GAP = 1.0  # seconds between two poses that are still joined
_MOST_EARLIER = 100_000  # rows before the first step that are searched for the least gap


class _Timed:
    """Rows with their sender's time, and the time at which the bag got them."""

    def __init__(self, width: int) -> None:
        self._width, self._values = width, array("d")

    def add(self, received: float, sent: float, *row: float) -> None:
        self._values.extend((received, sent, *row))

    def table(self) -> tuple[Array, Array, Array]:
        """The bag's time less the network's delay, the sender's time, and the rows."""
        from scipy.ndimage import minimum_filter1d

        table = np.array(self._values).reshape(-1, 2 + self._width)
        table = table[np.isfinite(table).all(axis=1)]
        received, sent = table[:, 0], table[:, 1]
        # A sender's time that runs backwards has been restarted.
        stretches = np.split(received - sent, np.flatnonzero(np.diff(sent) < 0) + 1)
        offsets = [minimum_filter1d(each, _WINDOW, mode="nearest") for each in stretches]
        return np.maximum.accumulate(sent + np.concatenate(offsets)), sent, table[:, 2:]


class Bodies:
    """Takes the bag's messages as they are read, and completes the record."""

    def __init__(self, run: RecordedRun) -> None:
        self._run = run
        self.topics = {
            topic: name
            for topic, name in run.topics("body").items()
            if run.fleet.followers[name].robot is not None
        }
        self._poses = {name: _Timed(3) for name in self.topics.values()}
        self._steps = _Timed(0)
        self._newest_step = -1
        self._notices: dict[str, str] = {}
        self._unheard: dict[str, None] = {}
        self._first_ns: int | None = None

    def add(self, topic: str, time_ns: int, trace: Any) -> None:
        name = self.topics[topic]
        if len(trace.pose) == 3:
            self._poses[name].add(self._seconds(time_ns), trace.time, *trace.pose.tolist())
        self._notices[name] = trace.notice
        # Shares start one by one, so only a robot that drives meanwhile takes a risk.
        for notice in _never_heard_while_driving(trace, self._run.fleet, name):
            self._unheard[f"{name} {notice}"] = None

    def add_step(self, time_ns: int, step: int) -> None:
        """Some follower has taken this step."""
        if self.topics and step > self._newest_step:
            self._newest_step = step
            self._steps.add(self._seconds(time_ns), step * self._run.fleet.period)

    def completed(self, record: RunRecord) -> RunRecord:
        if not self.topics:
            return record
        fleet = record.fleet
        tables = {name: poses.table() for name, poses in self._poses.items()}
        step_times, nominal, _ = self._steps.table()
        times = (record.first_step + np.arange(len(record.leader_y), dtype=float)) * fleet.period
        if len(nominal):
            times += np.interp(times, nominal, step_times - nominal)
        tracks = dict(record.tracks)
        for name, table in tables.items():
            tracks[name] = self._with_body(tracks[name], name, _poses_at(times, table))
        return replace(
            record,
            tracks=tracks,
            warnings=(*record.warnings, *self._unheard),
            leader_pose=None
            if record.broadcasts is None
            else leader_poses(fleet, record.broadcasts),
            earlier=self._closest_before(times[0] if len(nominal) and len(times) else None, tables),
        )

    def _seconds(self, time_ns: int) -> float:
        self._first_ns = time_ns if self._first_ns is None else self._first_ns
        return (time_ns - self._first_ns) * 1e-9

    def _with_body(self, track: Track, name: str, pose: Array) -> Track:
        return replace(
            track,
            pose=pose if np.isfinite(pose).any() else None,
            notice="; ".join(filter(None, (track.notice, self._notices.get(name)))),
            dead_reckoning=self._dead_reckons(name),
        )

    def _dead_reckons(self, name: str) -> bool:
        robot = self._run.fleet.followers[name].robot
        if robot is None or robot.correction is not None or robot.odom_type == "pose":
            return False
        if topic := self._run.bag.topics.get(robot.odom):
            return topic.type.endswith("/Odometry")
        # Another computer's odometry is not in this bag. Under motion capture no origin is given.
        robots = [each.robot for each in self._run.fleet.followers.values() if each.robot]
        return robot.odom_type == "odometry" or any(any(each.origin) for each in robots)

    def _closest_before(
        self, end: float | None, tables: Mapping[str, tuple[Array, Array, Array]]
    ) -> Encounter | None:
        known = [times for times, _, _ in tables.values() if len(times)]
        if not known:
            return None
        start = min(times[0] for times in known)
        end = max(times[-1] for times in known) if end is None else end
        rows = min(_MOST_EARLIER, max(0, int((end - start) / self._run.fleet.period)))
        times = start + (end - start) * np.arange(rows, dtype=float) / max(1, rows)
        poses = {name: _poses_at(times, table) for name, table in tables.items()}
        gaps = gaps_between(self._run.fleet, poses)
        return None if gaps is None else replace(gaps.closest, step=None)


def _never_heard_while_driving(trace: Any, fleet: Fleet, name: str) -> list[str]:
    """Return the notices about peers that a robot had never heard, if it drove at this step."""
    if not hasattr(trace, "unheard"):  # format 2 has only the text
        notices = [each for each in trace.notice.split("; ") if each.startswith("has never heard")]
        return notices if notices and _drives_in_format_2(trace.calls.tolist()) else []
    if trace.unheard and bodies(fleet):
        return never_heard_notices(avoidance_config(fleet, name), trace.unheard)
    return []


def _drives_in_format_2(calls: list[float]) -> bool:
    """Each call there is its kind, the numbers of its arguments and results, and then those.

    Kind 6 tells of a twist that went to the base, and its arguments are the time and the twist.
    """
    while len(calls) >= 3 and math.isfinite(sum(calls[:3])):
        kind, arguments, results = (abs(int(value)) for value in calls[:3])
        if kind == 6 and any(calls[4:7]):
            return True
        calls = calls[3 + arguments + results :]
    return bool(calls)  # what cannot be read may hold a twist


def _poses_at(times: Array, table: tuple[Array, Array, Array]) -> Array:
    """NaN where the robot has sent no pose for a while."""
    known, _, poses = table
    if not len(known):
        return np.full((len(times), 3), np.nan)
    columns = (poses[:, 0], poses[:, 1], np.unwrap(poses[:, 2]))
    result = np.column_stack([np.interp(times, known, column) for column in columns])
    before = known[np.maximum(0, np.searchsorted(known, times, side="right") - 1)]
    result[np.abs(times - before) > _LONGEST_GAP] = np.nan
    return result
