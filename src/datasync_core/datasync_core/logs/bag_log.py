"""One bag to samples: by message paths, as a recording of ours, or as a robot's own topics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.fleet import parse_fleet
from datasync_core.logs.align import align
from datasync_core.logs.bags.message_paths import read_signals
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.recorded import recorded_followers, recorded_samples, run_info
from datasync_core.logs.robot_log import message_paths, point_samples
from datasync_core.model.fleet import DataSource, Follower, Robot
from datasync_core.model.samples import Samples
from datasync_core.text import folded, listed


def read_bag(path: Path, source: DataSource, follower: Follower, period: float) -> Samples:
    bag = Bag(path)
    samples = _samples(bag, source, follower, period)
    warnings = (warning.removeprefix(f"{bag.path}: ") for warning in bag.warnings)
    return replace(samples, notes=(*warnings, *samples.notes))


def _samples(bag: Bag, source: DataSource, follower: Follower, period: float) -> Samples:
    if source.time or source.episode or not source.resample:
        raise InputError(
            "'time', 'episode' and 'resample' are for CSV files; a bag is aligned on the times at "
            "which its messages were received"
        )
    if source.states and source.inputs:
        return _aligned(bag, source.states, source.inputs, source, period)
    if source.states or source.inputs:
        raise InputError(f"give both 'states' and 'inputs'. The bag has:\n{bag.listing()}")
    if (samples := recorded_samples(bag, follower.name)) is not None:
        _require_period(bag, period)
        return samples
    if follower.robot:
        return _from_robot(bag, follower.robot, source, period)
    if others := recorded_followers(bag):
        raise InputError(f"the bag holds no steps of {follower.name}; it has {listed(others)}")
    raise InputError(
        f"give {follower.name}'s 'states' and 'inputs' under 'data', as message paths such as "
        f"/odom.twist.twist.linear.x. The bag has:\n{bag.listing()}"
    )


def _require_period(bag: Bag, period: float) -> None:
    """Refuse a run of another period: its samples have no stamps to resample by."""
    if (found := run_info(bag)) is not None and found[1].fleet_file:
        recorded = parse_fleet(found[1].fleet_file, bag.path).period
        if recorded != period:
            raise InputError(f"the run had a period of {recorded:g} s, not {period:g} s")


def _from_robot(bag: Bag, robot: Robot, source: DataSource, period: float) -> Samples:
    types = {}
    for name, topic in bag.topics.items():
        if topic.count:
            absolute = "/" + name.removeprefix("/")
            types[absolute] = _common_type(bag, name) if absolute == robot.odom else topic.type
    paths = message_paths(robot, types)
    aligned = _aligned(
        bag, paths.states, paths.inputs, replace(source, angles=paths.angles), period
    )
    samples = point_samples(aligned, robot, period)
    if not samples.episodes:
        raise InputError("the recording is too short to estimate the robot's velocity from")
    return replace(samples, interval=aligned.interval)


def _common_type(bag: Bag, topic: str) -> str:
    """Return the type whose fields all messages have, for a topic that changes its type."""
    types = [channel.type for channel in bag.channels(topic)]
    return next((name for name in types if name.endswith("/PoseStamped")), types[0])


def _aligned(
    bag: Bag, states: Sequence[str], inputs: Sequence[str], source: DataSource, period: float
) -> Samples:
    signals = read_signals(bag, [*states, *inputs, *(source.disturbances or ())])
    n, m = len(states), len(inputs)
    named = set(map(folded, source.angles))
    samples = align(
        signals[:n],
        signals[n : n + m],
        signals[n + m :],
        period,
        angles=[state for state in states if folded(state) in named or state.endswith(".yaw")],
        max_gap=source.max_gap,
        max_hold=source.max_hold,
    )
    if not samples.episodes:
        spans = (f"{s.name} from {s.t[0]:.2f} to {s.t[-1]:.2f} s" for s in signals)
        raise InputError(
            f"the signals are never all known for a whole period ({period:g} s): {listed(spans)}"
        )
    return samples
