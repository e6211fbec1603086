"""After a silence, a leading robot that has restarted stops the fleet, and no other does."""

from dataclasses import replace

import pytest

from datasync_core.leaders.robot import RobotLeader
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.broadcast import Halt
from datasync_core.model.fleet import SimBase
from datasync_core.model.geometry import STILL
from datasync_core.model.leader import LeadingRobot
from datasync_core.simulation.base import BaseModel

AHEAD, BACK, BEND = (0.2, 0.0, 0.0), (-0.2, 0.0, 0.0), (0.3, 0.0, 0.25)
SILENCES = [0.1, 0.5, 3, 10, 60]


class Led:
    """A base that somebody drives, and the leader that hears its poses."""

    def __init__(self, rate=30, *, odometry=True):
        self.base = BaseModel(SimBase(lag=0.1, noise=0.001), "diff_drive", 1 / rate, 0, "lead")
        self.leader = RobotLeader(LeadingRobot("/lead"))
        self._period, self._odometry = 1 / rate, odometry
        self.followed = []  # the positions that the fleet was sent after

    def drive(self, twist, seconds):
        self.base.command(twist)
        for _ in range(round(seconds / self._period)):
            self.base.advance(self._period)
            now, measured = self.base.now, self.base.measure()
            if not self.base.silent:
                velocity = measured.velocity if self._odometry else None
                self.leader.measure(replace(measured, velocity=velocity), now, 100 + now)
            if not (motion := self.leader.step(now, 1.0)).halt:
                self.followed.append(motion.position)
        return self.leader.halt(self.base.now)


@pytest.mark.parametrize("silence", SILENCES)
@pytest.mark.parametrize("twist", [STILL, AHEAD, BEND], ids=["standing", "straight", "turning"])
@pytest.mark.parametrize(("rate", "odometry"), [(10, True), (30, True), (100, False)])
def test_a_restart_after_any_silence_stops_the_fleet(silence, twist, rate, odometry):
    led = Led(rate, odometry=odometry)
    led.drive(AHEAD, 4)
    assert led.drive(twist, 2) == Halt.NONE
    led.followed.clear()
    led.base.fall_silent(silence + 0.01)
    led.drive(twist, silence)
    led.base.reset_odometry()
    assert led.drive(twist, 1) == Halt.JUMPED and "jumped by" in led.leader.fault.cause
    assert min(map(abs, led.followed)) > 0.7


@pytest.mark.parametrize("twist", [AHEAD, BEND], ids=["straight", "turning"])
def test_so_does_a_driver_that_counts_from_zero_all_through_its_silence(twist):
    led = Led()
    led.drive(twist, 7)
    led.base.reset_odometry(3)
    assert led.drive(twist, 4) == Halt.JUMPED


@pytest.mark.parametrize("yaw", [0.0, 2.0])
def test_so_does_a_restart_on_the_way_to_the_origin_whatever_the_first_yaw(yaw):
    led = Led()
    led.drive(AHEAD, 8)
    led.drive(BACK, 2)
    led.base.fall_silent(21)
    led.drive(STILL, 20)
    for frame in range(30):
        led.leader.measure(Measurement(0.0, 0.0, yaw), led.base.now + frame / 30)
    assert led.leader.halt(led.base.now + 1) == Halt.JUMPED


@pytest.mark.parametrize("silence", SILENCES)
@pytest.mark.parametrize(
    ("before", "during"),
    [(AHEAD, AHEAD), (BEND, BEND), (AHEAD, STILL), (AHEAD, BEND), (BEND, AHEAD)],
)
def test_a_leader_that_was_driven_on_in_a_silence_is_followed(before, during, silence):
    led = Led()
    led.drive(AHEAD, 4)
    led.drive(before, 2)
    led.base.fall_silent(silence)
    assert led.drive(during, silence + 1) == Halt.NONE
    assert abs(led.followed[-1] - complex(*led.base.true_pose[:2])) < 0.005


@pytest.mark.parametrize(
    ("silence", "halt"), [(0.5, Halt.NONE), (2, Halt.NONE), (3, Halt.JUMPED), (60, Halt.JUMPED)]
)
def test_a_leader_that_set_off_unseen_is_followed_for_half_a_metre(silence, halt):
    led = Led()
    led.drive(AHEAD, 4)
    led.drive(STILL, 2)
    led.base.fall_silent(silence)
    assert led.drive(AHEAD, silence + 1) == halt


def halt_after(poses, rate):
    """Give a leader one pose a frame, where None is a silent frame."""
    leader = RobotLeader(LeadingRobot("/lead"))
    for frame, pose in enumerate(poses):
        if pose is not None:
            leader.measure(Measurement(*pose), frame / rate, 100 + frame / rate)
    return leader.halt(len(poses) / rate)


@pytest.mark.parametrize(("x", "yaw", "silence"), [(0.4, 1, 3), (0.8, 1, 3), (2, 3, 8)])
def test_a_restart_is_found_though_a_gyro_keeps_the_heading_and_poses_are_lost(x, yaw, silence):
    poses = 40 * [(x, 0, yaw)] + 20 * silence * [None] + 20 * [(0.03, 0, yaw)]
    assert halt_after(poses, rate=20) == Halt.JUMPED


@pytest.mark.parametrize(("way", "halt"), [(2.0, Halt.NONE), (2.4, Halt.NONE), (3, Halt.JUMPED)])
def test_a_leader_cannot_have_gone_much_further_than_its_speed_takes_it(way, halt):
    before = [(5 + 0.01 * frame, 1, 0) for frame in range(-40, 1)]
    after = [(5 + way + 0.01 * frame, 1, 0) for frame in range(20)]
    assert halt_after(before + 199 * [None] + after, rate=20) == halt


@pytest.mark.parametrize("frames", [1, 8, 20])
def test_a_jump_that_the_sensor_spreads_over_several_poses_stops_the_fleet(frames):
    poses = [(2 + min(1, max(0, frame) / frames), 1, 0) for frame in range(-100, 100)]
    assert halt_after(poses, rate=100) == Halt.JUMPED


@pytest.mark.parametrize("silence", [0, 0.5, 3])
@pytest.mark.parametrize("heard_again", [3.8, 4.0, 4.2], ids=["before", "on", "behind"])
def test_a_leader_may_pass_through_its_origin(silence, heard_again):
    led = Led()
    led.drive(AHEAD, 4)
    led.drive(BACK, heard_again - silence)
    led.base.fall_silent(silence)
    assert led.drive(BACK, silence + 2) == Halt.NONE


def test_a_leader_with_slow_odometry_may_set_off_and_stop_briskly():
    led = Led(rate=5)
    for twist in (STILL, AHEAD, STILL, BEND, STILL):
        for _ in range(15):
            assert led.drive(twist, 0.2) == Halt.NONE
            assert abs(led.followed[-1] - complex(*led.base.true_pose[:2])) < 0.01
