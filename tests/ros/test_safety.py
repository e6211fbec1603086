"""A robot that we drive stops when something fails. benchmarks/stopping.py times these."""

import os
import shlex
import signal

import numpy as np
import pytest
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import String

from datasync_core.run.plan import Settings, plan
from datasync_core.run.supervise import command_line
from datasync_interfaces.msg import Estimate
from datasync_interfaces.srv import SetLeaderState
from datasync_ros.runtime import qos
from support.processes import descendants, is_alive
from support.rig import ZERO, write_robot_fleet


def stays_still(rig):
    seen = len(rig.commands)
    rig.let_pass(30)
    return all(twist == ZERO for twist, _ in rig.commands[seen:])


def test_bad_odometry_and_the_arena_stop_the_robot(rig):
    rig.run("--start")
    for fault in ("silent", "nan"):
        assert rig.time_to_zero(lambda fault=fault: rig.break_odometry(fault)) > 0
        rig.break_odometry("")

    assert rig.time_to_zero(lambda: rig.break_odometry("outside")) > 0
    rig.break_odometry("")
    assert stays_still(rig)  # back inside, but nobody has looked at it yet
    assert "left the arena" in rig.operate("status").output
    assert rig.operate("start").returncode == 0
    rig.wait_until_moving()

    twists = np.array([twist for twist, _ in rig.commands])
    assert np.abs(twists[:, 0]).max() <= 0.4 + 1e-12
    changes = np.abs(np.diff(twists[:, 0]))[twists[1:].any(axis=1) & twists[:-1].any(axis=1)]
    assert changes.max() <= 1.0 * 0.05 + 1e-12


def test_nothing_moves_before_start_or_after_stop(rig):
    rig.run()
    rig.probe.phase("tb/follower", "waiting for start")
    rig.let_pass(90)
    assert not rig.commands
    assert rig.operate("start", rig.fleet).returncode == 0
    assert rig.time_to_zero(lambda: rig.operate("stop", "a_slip")) > 0
    assert stays_still(rig)


def test_an_emergency_stop_latches_until_it_is_released(rig, tmp_path, monkeypatch):
    rig.run("--only", "leader")
    robot = rig.run("--only", "tb", "--start")
    rig.wait_until_moving()
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "operators_computer"))
    assert rig.time_to_zero(lambda: rig.operate("estop")) > 0
    assert rig.operate("start").returncode == 1

    # A late joiner, on a computer that knows nothing of the stop, and told to start.
    robot.terminate()
    rig.probe.wait(lambda: robot.poll() is not None)
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "other_computer"))
    seen = len(rig.commands)
    rig.run("--only", "tb", "--start")
    rig.probe.phase("tb/follower", "emergency stop")
    rig.let_pass(90)
    assert rig.operate("estop", "lab", "--release").returncode == 0
    rig.probe.phase("tb/follower", "stopped")
    assert {twist for twist, _ in rig.commands[seen:]} == {ZERO}
    assert rig.operate("start", "lab").returncode == 0
    assert rig.time_to_zero(rig.press_estop) > 0


def test_stops_take_a_shortcut_and_an_emergency_stop_outlives_the_fleet(rig):
    job = rig.run("--start")
    # The commands cannot find the fleet by DDS, so only their shortcut is left.
    alone = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}
    order = [rig.fleet, "--timeout", 0]
    assert rig.time_to_zero(lambda: rig.operate("stop", *order, **alone)) > 0
    assert rig.operate("start").returncode == 0
    assert rig.time_to_zero(lambda: rig.operate("estop", *order, **alone)) > 0
    job.terminate()
    rig.probe.wait(lambda: job.poll() is not None)
    assert "halted by an emergency stop" in job.output and "more steps" not in job.output
    rig.run("--start")
    rig.probe.phase("tb/follower", "emergency stop")
    assert stays_still(rig)


@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM", "SIGKILL of the group"])
def test_ending_the_run_stops_the_robot(rig, how):
    job = rig.run("--start")
    cause = {
        "Ctrl-C": job.interrupt,
        "SIGTERM": job.terminate,
        "SIGKILL of the group": lambda: os.killpg(job.pid, signal.SIGKILL),
    }[how]
    assert rig.time_to_zero(cause) > 0


def test_the_watchdog_outlives_any_launcher_sends_zero_and_ends(rig):
    settings = Settings(fleet=str(rig.fleet), gains=str(rig.gains), start=True)
    processes = [each for each in plan(settings.load(), settings) if not each.runs("recorder")]
    script = " & ".join([*(shlex.join(command_line(each)) for each in processes), "wait"])
    launcher = rig.jobs.start("sh", "-c", script)
    rig.wait_until_moving()
    family = descendants(launcher.pid)
    assert rig.time_to_zero(lambda: os.killpg(launcher.pid, signal.SIGKILL)) > 0
    rig.probe.wait(lambda: not any(map(is_alive, family)))


def test_a_killed_process_stops_the_robot_and_rejoins_when_restarted(rig):
    rig.start_unsupervised()
    for kind in ("follower", "watchdog"):
        assert rig.time_to_zero(lambda kind=kind: rig.kill(kind)) > 0
        rig.restart(kind)

    assert rig.time_to_zero(lambda: rig.running["follower"].send_signal(signal.SIGSTOP)) > 0
    rig.running["follower"].send_signal(signal.SIGCONT)
    rig.wait_until_moving()

    # The leader goes on from where the fleet is, even from a state that it was given.
    state = [0.0, 0.5]
    assert rig.probe.call(SetLeaderState, "/lab/leader/set_state", state=state).success
    assert not rig.probe.call(SetLeaderState, "/lab/leader/set_state", state=[1.0]).success
    step = rig.probe.phase("tb/follower", "following").step
    assert rig.time_to_zero(lambda: rig.kill("leader")) > 0  # after coasting
    rig.probe.phase("tb/follower", "no leader")
    heard = rig.probe.collect(Estimate, "/lab/leader/estimate")
    rig.restart("leader")
    rig.wait_until_moving()
    rig.probe.wait(lambda: heard)
    assert heard[0].step > step
    assert np.hypot(*heard[0].v) == pytest.approx(0.5, abs=1e-9)
    rig.probe.until("tb/follower", lambda status: status.error < 0.05)


def test_a_robot_with_its_motors_reversed_is_stopped(rig):
    rig.polarity = -1
    rig.run("--start")
    assert "against its commands" in rig.probe.until("tb/bridge", lambda s: s.fault).fault
    rig.probe.wait(lambda: rig.commands[-1][0] == ZERO)
    assert stays_still(rig)


def test_a_robot_that_is_held_while_its_leader_moves_on_has_not_diverged(rig):
    rig.start_unsupervised()
    rig.wait_until_moving()
    rig.probe.until("tb/follower", lambda status: status.error < 0.1)
    rig.kill("watchdog")
    left_behind = rig.probe.until("tb/follower", lambda status: status.error > 0.9 or status.fault)
    assert not left_behind.fault
    rig.restart("watchdog")
    rig.wait_until_moving()


def test_silence_wrong_types_and_qos_are_named(jobs, probe, tmp_path):
    robots = {name: {"robot": {"kind": "diff_drive"}} for name in ("absent", "typed", "picky")}
    graph = [f"leader -> {name}" for name in robots]
    fleet = write_robot_fleet(tmp_path / "lab.yaml", followers=robots, graph=graph)
    probe.node.create_publisher(String, "/typed/odom", 1)
    probe.collect(TwistStamped, "/typed/cmd_vel")
    probe.node.create_publisher(Odometry, "/picky/odom", 1)
    probe.collect(Twist, "/picky/cmd_vel", qos.latched(1))
    probe.watch("lab")
    jobs.datasync("run", fleet)
    expected = {
        "absent": ["nobody publishes /absent/odom", "nobody subscribes to /absent/cmd_vel"],
        "typed": ["/typed/odom as std_msgs/msg/String", "geometry_msgs/msg/TwistStamped, not"],
        "picky": ["/picky/odom is silent", "QoS mismatch"],
    }
    for name, words in expected.items():
        probe.until(f"{name}/bridge", lambda s, words=words: all(w in s.problem for w in words))
    table = jobs.succeed("status", fleet)
    assert "QoS mismatch" in table and "waiting for start" in table
