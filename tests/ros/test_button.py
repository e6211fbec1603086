"""A button on /FLEET/estop that is held before the fleet comes up."""

import pytest
from std_msgs.msg import Bool

from datasync_ros.runtime import qos
from support.rig import ZERO


def test_a_latched_button_blocks_the_start_and_the_release(rig):
    held, other = (
        rig.probe.node.create_publisher(Bool, "/lab/estop", qos.latched(5)) for _ in "ab"
    )
    held.publish(Bool(data=True))
    other.publish(Bool(data=False))
    rig.run("--start")
    rig.probe.phase("tb/follower", "emergency stop")
    rig.probe.node.destroy_publisher(other)
    release = rig.operate("estop", "lab", "--release")
    assert release.returncode == 1 and "is held" in release.output
    assert {twist for twist, _ in rig.commands} == {ZERO}

    held.publish(Bool(data=False))
    assert rig.operate("estop", "lab", "--release").returncode == 0
    assert rig.operate("start", "lab").returncode == 0
    assert rig.time_to_zero(lambda: held.publish(Bool(data=True))) > 0


@pytest.mark.parametrize(
    ("profile", "period"), [(qos.RELIABLE, 0.1), (qos.SENSOR, 3.0)], ids=["volatile", "best effort"]
)
def test_a_repeating_button_blocks_the_start(rig, profile, period):
    rig.remove_button()
    button = rig.probe.node.create_publisher(Bool, "/lab/estop", profile)
    rig.run("--start")
    # The period counts from when the three processes listen. Their first status can come seconds
    # later on a busy computer, and the first press would then miss their time of listening.
    rig.probe.wait(lambda: button.get_subscription_count() >= 3)
    rig.probe.node.create_timer(period, lambda: button.publish(Bool(data=True)))
    rig.probe.phase("tb/follower", "emergency stop")
    assert {twist for twist, _ in rig.commands} <= {ZERO}
