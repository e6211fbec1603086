"""From a fleet file's `data` to samples and verdicts, on public bags and on generated ones."""

import os
import shutil

import numpy as np
import pytest
from mcap.reader import make_reader

from datasync_core.errors import InputError
from datasync_core.learning import learn_follower
from datasync_core.logs.bags.message_paths import read_signals
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.load import load_samples
from datasync_core.model.samples import Episode, Samples
from support.bags import message, public_bag, rows_of, write_file
from support.small_fleets import lone

TWIST = ["linear.x", "angular.z"]


def mapped(path, period, prefix=""):
    data = {
        "path": str(path),
        "states": [f"{prefix}/odom.twist.twist.{field}" for field in TWIST],
        "inputs": [f"{prefix}/cmd_vel.{field}" for field in TWIST],
    }
    return lone({"C": [[1, 0]], "data": data}, period=period)


def samples_of(fleet):
    return load_samples(fleet.followers["f"], fleet.period)


def steady_gains(samples):
    now = np.vstack([np.hstack([e.x[:-1], e.u]) for e in samples.episodes])
    fit = np.linalg.lstsq(now, np.vstack([e.x[1:] for e in samples.episodes]), rcond=None)[0].T
    return np.diag(np.linalg.solve(np.eye(2) - fit[:, :2], fit[:, 2:]))


def test_public_turtlebot():
    samples = samples_of(mapped(public_bag("tb3_roomba_walker"), 0.2))
    assert 135 <= samples.count <= 141
    # In long moves the robot settles at 0.200 m/s and 0.498 rad/s, for commands of 0.2 and 0.5.
    assert steady_gains(samples) == pytest.approx([1.0, 0.996], abs=0.05)


def test_public_turtlebot_without_interpolation():
    """The reference figures for this bag are those of the last odometry before each tick."""
    data = mapped(public_bag("tb3_roomba_walker"), 0.2).followers["f"].data
    signals = read_signals(Bag(data.paths[0]), data.states + data.inputs)
    ticks = signals[2].t[0] + 0.2 * np.arange(140)
    rows = np.column_stack([s.values[np.searchsorted(s.t, ticks, "right") - 1] for s in signals])
    samples = Samples((Episode(rows[:, :2], rows[:-1, 2:], np.empty((139, 0))),))
    assert steady_gains(samples) == pytest.approx([0.99, 1.14], abs=0.01)


def test_public_bag_without_odometry():
    with pytest.raises(InputError, match="no messages on /robot1/odom") as error:
        samples_of(mapped(public_bag("neato_fleet_cmd_only"), 0.1, "/robot1"))
    assert all(f"/robot{k}/cmd_vel" in str(error.value) for k in (1, 2, 3))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_public_split_bags_without_metadata(storage):
    folder = public_bag(f"rosbag2_split_no_metadata_{storage}")
    bag = Bag(folder)
    expected = []
    for file in sorted(folder.glob("multiple_files_?.*")):
        expected += Bag(file).raw_messages()
    assert len(expected) == 3177 and list(bag.raw_messages()) == expected
    times = [ns for _, ns, _ in bag.messages()]
    assert len(times) == 3177 and times == sorted(times)
    assert not bag.warnings


def test_public_talker_whole_and_cut_short(tmp_path):
    folder = public_bag("rosbag2_talker_mcap")
    with open(folder / "talker.mcap", "rb") as handle:
        rows = [(c.topic, m.log_time, m.data) for _, c, m in make_reader(handle).iter_messages()]
    bag = Bag(folder)
    whole = list(bag.raw_messages())
    assert sorted(whole) == sorted(rows) and len(list(bag.messages())) == 20 and not bag.warnings
    file = shutil.copyfile(folder / "talker.mcap", tmp_path / "talker.mcap")
    counts = []
    for size in range(file.stat().st_size - 1, -1, -11):
        os.truncate(file, size)
        try:
            bag = Bag(file)
        except InputError as error:
            assert "empty" in str(error) and (size == 0 or "cut short" in str(error))
            counts.append(0)
        else:
            found = list(bag.raw_messages())
            assert found == whole[: len(found)] and "cut short" in bag.warnings[0]
            counts.append(len(found))
    assert counts == sorted(counts, reverse=True) and counts[0] == 20


def test_public_empty_bag():
    with pytest.raises(InputError, match="the bag is empty"):
        samples_of(mapped(public_bag("rosbag2_empty"), 0.1))


def drive(steps=150):
    """Odometry at 30 Hz with stamps from another clock, and commands at 5 Hz with none."""
    rng = np.random.default_rng(2)
    speed = np.zeros(2)
    for tick in range(6 * steps):
        twist = {"twist": {"linear": {"x": speed[0]}, "angular": {"z": speed[1]}}}
        header = {"stamp": {"sec": tick // 60, "nanosec": tick % 60 * 10**9 // 60}}
        yield "/odom", tick / 30, message("nav_msgs/Odometry", header=header, twist=twist)
        if tick % 6 == 0:
            u = rng.uniform(-1, 1, 2)
            command = message("geometry_msgs/Twist", linear={"x": u[0]}, angular={"z": u[1]})
            yield "/cmd_vel", tick / 30, command
        speed = 0.9 * speed + 0.1 * np.array([0.9, 1.2]) * u + rng.normal(0, 1e-4, 2)


@pytest.mark.parametrize("ending", ["mcap", "db3"])
def test_unlike_rates_and_foreign_stamps_align_on_receive_time(tmp_path, ending):
    fleet = mapped(write_file(tmp_path / f"a.{ending}", rows_of(drive())), 0.2)
    samples = samples_of(fleet)
    assert samples.count == 149
    assert steady_gains(samples) == pytest.approx([0.9, 1.2], abs=1e-3)
    assert learn_follower(fleet, fleet.followers["f"], samples).verdict == "estimated"


def test_a_bag_cut_short_is_learned_from_with_a_note(tmp_path):
    file = write_file(tmp_path / "a.db3", rows_of(drive()))
    os.truncate(file, file.stat().st_size // 2)
    samples = samples_of(mapped(file, 0.2))
    assert 60 < samples.count < 80 and any("cut short" in note for note in samples.notes)


def test_a_bag_of_commands_only_is_bad_input(tmp_path):
    rows = rows_of(item for item in drive(5) if item[0] == "/cmd_vel")
    with pytest.raises(InputError, match=r"(?s)no topic /odom.*/cmd_vel \(geometry_msgs"):
        samples_of(mapped(write_file(tmp_path / "a.mcap", rows), 0.2))
