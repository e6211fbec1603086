"""One drive, recorded in the ways that real bags are, must give the same samples."""

import os

import numpy as np
import pytest
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_typestore

from datasync_core.errors import InputError
from datasync_core.logs.bags.message_paths import read_signals
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.load import load_samples
from support.bags import (
    EPOCH,
    counter_rows,
    message,
    numbers,
    rows_of,
    store,
    write_file,
    write_mcap,
)
from support.input_files import fit, plain
from support.small_fleets import lone

PERIOD, LAG = 0.05, 0.3
TRUTH = [[np.exp(-PERIOD / LAG), 1 - np.exp(-PERIOD / LAG)]]
PATHS = {"states": ["/odom.twist.twist.linear.x"], "inputs": ["/cmd_vel.linear.x"]}
COMMANDS = np.random.default_rng(0).uniform(-0.2, 0.2, 200)


def odometry(t, clock=0.0, pace=1.0):
    since = np.maximum(t - PERIOD * np.arange(len(COMMANDS)), 0)
    steps = np.diff(COMMANDS, prepend=0)
    speed = (1 - np.exp(-since / LAG)) @ steps
    x = (since - LAG * (1 - np.exp(-since / LAG))) @ steps
    sec, nanosec = divmod(EPOCH + round((clock + pace * t) * 1e9), 10**9)
    return message(
        "nav_msgs/Odometry",
        header={"stamp": {"sec": sec, "nanosec": nanosec}},
        pose={"pose": {"position": {"x": x}, "orientation": {"w": 1}}},
        twist={"twist": {"linear": {"x": speed}}},
    )


def drive(interval=PERIOD, **clock):
    """Topic, time and message, in the order in which they were sent."""
    times = interval * np.arange(round(len(COMMANDS) * PERIOD / interval))
    timeline = [("/odom", t, odometry(t, **clock)) for t in times]
    for k, speed in enumerate(COMMANDS):
        twist = message("geometry_msgs/Twist", linear={"x": speed})
        timeline.append(("/cmd_vel", k * PERIOD + 1e-5, twist))
    return sorted(timeline, key=lambda item: item[1])


def read(path, follower=None):
    keys = follower or {"C": [[1]], "data": PATHS}
    fleet = lone(keys | {"data": keys.get("data", {}) | {"path": str(path)}})
    return load_samples(fleet.followers["f"], PERIOD)


def stamped_half_way(timeline):
    for topic, t, item in timeline:
        if topic == "/cmd_vel" and t > 5:
            item = message("geometry_msgs/TwistStamped", twist={"linear": {"x": item.linear.x}})
        yield topic, t, item


def late(rows, *moves):
    for old, new in moves:
        rows.insert(new, rows.pop(old))
    return rows


RECORDINGS = {
    "padded to 8": lambda: [(*row[:3], row[3] + b"\xa5" * 4) for row in rows_of(drive())],
    "padded to 1024": lambda: [(*row[:3], row[3].ljust(1024, b"\0")) for row in rows_of(drive())],
    "no leading slash": lambda: [(row[0][1:], *row[1:]) for row in rows_of(drive())],
    "two types": lambda: rows_of(stamped_half_way(drive())),
    "one late": lambda: late(rows_of(drive()), (100, 160)),
    "the first late": lambda: late(rows_of(drive()), (0, 160)),
    "several late": lambda: late(rows_of(drive()), (200, 300), (20, 298), (101, 399)),
    "a stretch late": lambda: late(rows_of(drive()), *[(100, 300)] * 60),
    "topic by topic": lambda: sorted(rows_of(drive())),
}
ROBOT = {"robot": {"kind": "diff_drive", "odom": "/odom", "cmd_vel": "/cmd_vel"}}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = write_mcap(tmp_path_factory.mktemp("clean") / "a.mcap", rows_of(drive()))
    np.testing.assert_allclose(fit(read(path)), TRUTH, atol=1e-9)
    return path


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_same_samples_as_a_clean_bag(tmp_path, clean, name):
    path = write_mcap(tmp_path / "a.mcap", RECORDINGS[name]())
    for follower in (None, ROBOT):
        samples, expected = read(path, follower), read(clean, follower)
        assert (plain(samples), samples.notes) == (plain(expected), expected.notes)


def test_a_path_written_for_either_type_reads_both(tmp_path):
    bag = Bag(write_mcap(tmp_path / "a.mcap", RECORDINGS["two types"]()))
    for signal in read_signals(bag, ["/cmd_vel.linear.x", "/cmd_vel.twist.linear.x"]):
        assert signal.values.tolist() == COMMANDS.tolist()


def test_odometry_that_becomes_a_pose_is_read_as_poses_and_its_twist_is_missed_aloud(tmp_path):
    def as_pose(item):
        pose = {"position": {"x": item.pose.pose.position.x}, "orientation": {"w": 1}}
        return message("geometry_msgs/PoseStamped", pose=pose)

    timeline = [(a, t, as_pose(m) if a == "/odom" and t > 5 else m) for a, t, m in drive()]
    path = write_mcap(tmp_path / "a.mcap", rows_of(timeline))
    assert read(path, ROBOT).count > 170  # of 199; a velocity takes time to estimate
    samples = read(path)
    assert samples.count == 100 and "/odom changes its type" in samples.notes[0]


def test_a_message_of_another_type_does_not_pass_for_padding(tmp_path):
    twist = message("geometry_msgs/TwistStamped", twist={"angular": {"z": 1}})
    rows = [(a, "geometry_msgs/msg/Twist", *rest) for a, _, *rest in rows_of([("/c", 0, twist)])]
    with pytest.raises(InputError, match="no message of /c decodes"):
        read_signals(Bag(write_mcap(tmp_path / "a.mcap", rows)), ["/c.linear.x"])


@pytest.mark.parametrize("clock", [{}, {"clock": -1.6e9}, {"clock": 0.3, "pace": 0.5}], ids=str)
def test_bursts_are_timed_by_their_stamps_on_whatever_clock(tmp_path, clock):
    def received(topic, t):  # four at once, as the last of them is sent
        return t if topic != "/odom" else (round(t / PERIOD) | 3) * PERIOD - 1e-4 * (3 - t * 20 % 4)

    timeline = [(topic, received(topic, t + 1e-9), item) for topic, t, item in drive(**clock)]
    samples = read(write_mcap(tmp_path / "a.mcap", rows_of(sorted(timeline, key=lambda m: m[1]))))
    assert samples.count >= 198 and "received in bursts" in samples.notes[0]
    np.testing.assert_allclose(fit(samples), TRUTH, atol=1e-3)


def test_bursts_without_stamps_count_as_one_reading_each(tmp_path):
    def received(t):
        return (round(t / PERIOD) | 3) * PERIOD + 1e-5 * t

    timeline = [(a, received(t) if a == "/odom" else t, m) for a, t, m in drive(pace=0)]
    with pytest.raises(InputError, match=r"`period: 0\.2`"):
        read(write_mcap(tmp_path / "a.mcap", rows_of(sorted(timeline, key=lambda m: m[1]))))


@pytest.mark.parametrize("order", ["of arrival", "by topic"])
@pytest.mark.parametrize("clock", [0.0, -1000.0])
def test_a_clock_that_ticks_ten_times_a_second(tmp_path, order, clock):
    timeline = [(a, np.floor(10 * t + 1e-6) / 10, m) for a, t, m in drive(0.01, clock=clock)]
    if order == "by topic":
        timeline.sort(key=lambda item: (item[1], item[0]))
    samples = read(write_mcap(tmp_path / "a.mcap", rows_of(timeline)))
    assert samples.count >= 198 and "ticked every 0.1 s" in samples.notes[0]
    np.testing.assert_allclose(fit(samples), TRUTH, atol=0.02)


def test_every_restart_of_the_clock_begins_an_episode(tmp_path, clean):
    rows = rows_of(drive())
    samples = read(write_file(tmp_path / "a.db3", rows + rows[:100] + rows[:300] + rows))
    assert [len(episode.u) for episode in samples.episodes] == [199, 49, 149, 199]
    assert plain(samples)[-1] == plain(read(clean))[0]


def test_idl_as_ros_generates_it(tmp_path):
    idl = f"""{"=" * 80}
IDL: lab/msg/Drive
// generated from rosidl_adapter/resource/msg.idl.em
#pragma once
#include "lab/msg/Pair.idl"
  #include <std_msgs/msg/Header.idl>

module lab {{ module msg {{
  @verbatim (language="comment", text=
    "a \\"quoted\\" (remark" "\\n"
    "# and more")
  struct Drive {{ std_msgs::msg::Header header; lab::msg::Pair pair; }};
}}; }};
{"=" * 80}
IDL: lab/msg/Pair
module lab {{ module msg {{ struct Pair {{ @default (value=0.0) double a; double b; }}; }}; }};
"""
    point = message("geometry_msgs/PointStamped", point={"x": 1, "y": 2})
    rows = [(a, "lab/msg/Drive", ns, data[:-8]) for a, _, ns, data in rows_of([("/d", 0, point)])]
    bag = Bag(write_mcap(tmp_path / "a.mcap", rows, schema=("ros2idl", idl)))
    assert read_signals(bag, ["/d.pair.b"])[0].values.tolist() == [2]


def write_ros1(path, rows, compression=None):
    old = get_typestore(Stores.ROS1_NOETIC)
    writer = Writer(path)
    writer.chunk_threshold = 4000
    if compression:
        writer.set_compression(Writer.CompressionFormat[compression])
    with writer:
        topics = {}
        for topic, type_name, ns, data in rows:
            if topic not in topics:
                topics[topic] = writer.add_connection(topic, type_name, typestore=old)
            writer.write(topics[topic], ns, store().cdr_to_ros1(data, type_name))
    return path


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_ros_1(tmp_path, clean, compression):
    path = write_ros1(tmp_path / "a.bag", rows_of(drive()), compression)
    for follower in (None, ROBOT):
        samples, expected = read(path, follower), read(clean, follower)
        assert (plain(samples), samples.notes) == (plain(expected), expected.notes)


def test_ros_1_cut_short_gives_what_is_whole(tmp_path):
    path = write_ros1(tmp_path / "a.bag.active", counter_rows(400))
    counts = []
    for size in range(path.stat().st_size - 1, 9000, -997):
        os.truncate(path, size)
        bag = Bag(path)
        counts.append(bag.topics["/n"].count)
        assert numbers(bag) == list(range(counts[-1])) and "no sound index" in bag.warnings[0]
    assert counts == sorted(counts, reverse=True) and counts[0] == 400 > counts[-1]


def test_a_ros_1_chunk_is_not_unpacked_past_the_limit(tmp_path, monkeypatch):
    path = write_ros1(tmp_path / "a.bag", counter_rows(400), "BZ2")
    monkeypatch.setattr("datasync_core.logs.bags.ros1_reader.MAX_BYTES", 3900)
    bag = Bag(path)
    assert len(numbers(bag)) < 100 and "are left out" in bag.warnings[0]
