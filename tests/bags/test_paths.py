import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from datasync_core.errors import InputError
from datasync_core.logs.bags.message_paths import read_signals
from datasync_core.logs.bags.reader import Bag
from support.bags import EPOCH, counter_rows, message, rows_of, write_db3


def bag_of(tmp_path, timeline) -> Bag:
    return Bag(write_db3(tmp_path / "a.db3", rows_of(timeline)))


def odometry(speed, stamp=0):
    header = {"stamp": {"sec": stamp, "nanosec": 500_000_000}}
    return message("nav_msgs/Odometry", header=header, twist={"twist": {"linear": {"x": speed}}})


def joints(**positions):
    return message("sensor_msgs/JointState", name=positions, position=positions.values())


def test_signals_share_the_receive_clock_whatever_the_stamps(tmp_path):
    command = message("geometry_msgs/Twist", angular={"z": -2})
    timeline = [("/odom", 0, odometry(1, 77)), ("/cmd", 0.25, command), ("/odom", 1, odometry(3))]
    bag = bag_of(tmp_path, timeline)
    paths = ["/odom.twist.twist.linear.x", "cmd.angular.z", "/odom.header.stamp"]
    speed, turn, stamp, again = read_signals(bag, [*paths, paths[0]])
    assert [speed.name, turn.name, stamp.name] == paths
    assert (list(speed.t), list(speed.values)) == ([0, 1], [1, 3]) and again is speed
    assert (list(turn.t), list(turn.values)) == ([0.25], [-2])
    assert list(stamp.values) == [77.5, 0.5]
    assert list(read_signals(bag, paths[1:2])[0].t) == [0.25]


def test_angles_of_quaternions(tmp_path):
    rng = np.random.default_rng(1)
    quaternions = rng.normal(size=(50, 4))  # not of unit length
    timeline = [
        ("/q", k, message("geometry_msgs/Quaternion", **dict(zip("xyzw", q, strict=True))))
        for k, q in enumerate([*quaternions, np.zeros(4)])
    ]
    signals = read_signals(bag_of(tmp_path, timeline), ["/q.yaw", "/q.pitch", "/q.roll"])
    angles = np.column_stack([signal.values for signal in signals])
    assert angles[:-1] == pytest.approx(Rotation.from_quat(quaternions).as_euler("ZYX"), abs=1e-12)
    assert np.isnan(angles[-1]).all()


def test_entries_by_index_and_by_name(tmp_path):
    states = [joints(left=1, right=2), joints(right=4, left=3), joints(left=5)]
    bag = bag_of(tmp_path, [("/j", k, state) for k, state in enumerate(states)])
    signals = read_signals(bag, ["/j.position[1]", "/j.position[-1]", "/j.position[right]"])
    expected = [[2, 3, np.nan], [2, 3, 5], [2, 4, np.nan]]
    np.testing.assert_array_equal([signal.values for signal in signals], expected)


def test_fields_of_messages_in_arrays(tmp_path):
    poses = message("geometry_msgs/PoseArray", poses=[{}, {"position": {"y": 4}}])
    (signal,) = read_signals(bag_of(tmp_path, [("/p", 0, poses)]), ["/p.poses[1].position.y"])
    assert list(signal.values) == [4]


@pytest.mark.parametrize(
    ("path", "parts"),
    [
        ("/odo.x", ["no topic /odo", "It has:\n  /odom (nav_msgs/msg/Odometry, 1 messages)", "/j"]),
        ("/silent.data", ["no messages on /silent", "/odom"]),
        ("/odom.twist.linear.x", ["/odom.twist has no field 'linear'", ".twist.twist.linear.x"]),
        ("/odom.pos", ["did you mean 'pose'", "/odom.pose.pose.orientation.yaw"]),
        ("/odom.pose.pose.position", ["is not a number", "/odom.pose.pose.position.z"]),
        ("/odom.pose.pose.position.yaw", ["no field 'yaw'"]),
        ("/odom", ["is not a number", "/odom.twist.covariance[0]"]),
        ("/odom.child_frame_id", ["is not a number"]),
        ("/odom.pose[0]", ["/odom.pose is not an array"]),
        ("/odom..pose", ["is not like .field"]),
        ("/odom.pose.covariance[a]", ["[a] is not an index"]),
        ("/odom.pose.covariance[36]", ["covariance has 36 entries"]),
        ("/odom.__class__", ["no field"]),
        ("/j.position", ["is not a number", "/j.position[0]"]),
        ("/j.position[rihgt]", ["names left, right"]),
    ],
)
def test_a_wrong_path_shows_what_the_bag_has(tmp_path, path, parts):
    rows = rows_of([("/odom", 0, odometry(1)), ("/j", 0, joints(left=1, right=2))])
    file = write_db3(tmp_path / "a.db3", [*rows, ("/silent", "std_msgs/msg/Int64", 0, None)])
    with pytest.raises(InputError) as error:
        read_signals(Bag(file), [path])
    assert all(part in str(error.value) for part in [str(file), *parts]), error.value


def test_a_long_list_of_topics_begins_with_the_nearest(tmp_path):
    rows = [row for k in range(60) for row in counter_rows(1, topic=f"/a{k}")]
    bag = Bag(write_db3(tmp_path / "a.db3", rows + counter_rows(1, topic="/zone/odom")))
    with pytest.raises(InputError, match=r"(?s)It has:\n  /zone/odom.*and 21 more"):
        read_signals(bag, ["/odom.data"])


def test_slight_disorder_is_sorted(tmp_path):
    rows = counter_rows(4)
    bag = Bag(write_db3(tmp_path / "a.db3", [rows[1], rows[0], rows[3], rows[2]]))
    assert list(read_signals(bag, ["/n.data"])[0].values) == [0, 1, 2, 3]
    assert not bag.warnings


def test_a_clock_that_is_set_back_leaves_a_gap_and_shuffles_nothing(tmp_path):
    rows = [
        (topic, kind, EPOCH + k % 100 * 10**7, data)
        for k, (_, kind, _, data) in enumerate(counter_rows(200))
        for topic in ("/a", "/b")
    ]
    bag = Bag(write_db3(tmp_path / "a.db3", rows))
    a, b = read_signals(bag, ["/a.data", "/b.data"])
    assert list(a.values) == list(range(200)) and list(a.t) == list(b.t)
    assert np.flatnonzero(np.diff(a.t) > 1).tolist() == [99]
    assert "clock went back" in bag.warnings[0]
