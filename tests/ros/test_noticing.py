"""What a robot notices reaches the operator, who can put it right. This is the wiring only:
tests/localisation has the logic.
"""

import json
import math

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from datasync_core.model.geometry import compose
from datasync_interfaces.msg import State
from datasync_ros.robot.topics import pose_of
from datasync_ros.runtime import qos
from support.rig import ZERO, write_robot_fleet


def true_error(rig):
    """Between the point that the robot reports and the one at which it is."""
    states = rig.probe.collect(State, "/lab/tb/state")
    rig.probe.wait(lambda: states)
    return math.dist(states[-1].x[:2], compose(rig.base.true_pose, (0.15, 0, 0))[:2])


def test_an_outlier_passes_a_reset_is_reported_and_the_operator_puts_it_right(rig, tmp_path):
    job = rig.run("--start", "--out", tmp_path / "run")
    rig.wait_until_moving()
    rig.let_pass(30)
    rig.break_odometry("outside")
    rig.let_pass(1)
    rig.break_odometry("")
    for node in ("tb/bridge", "tb/watchdog"):
        assert not rig.probe.until(node, lambda status: status.dropped).fault
    refused = rig.operate("locate", "tb", "--keep")
    assert refused.returncode == 1 and "it is driving" in refused.output

    assert rig.time_to_zero(lambda: rig.operate("stop")) > 0
    rig.let_pass(15)
    rig.base.reset_odometry()
    rig.probe.until("tb/bridge", lambda status: "datasync locate tb" in status.fault)
    seen = len(rig.commands)
    started = rig.operate("start")
    assert started.returncode == 0 and "still stopped by tb/bridge: the odometry" in started.output
    assert {twist for twist, _ in rig.commands[seen:]} <= {ZERO}
    assert "now at" in rig.operate("locate", "tb", "--at", *rig.base.true_pose).output
    assert true_error(rig) < 0.02
    job.terminate()
    rig.probe.wait(lambda: job.poll() is not None)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert not summary["synchronized"] and "located at" in summary["followers"]["tb"]["problem"]


def test_a_base_that_never_reacts_pauses_its_experiment_and_fails_the_run(rig, tmp_path):
    rig.polarity = 0
    job = rig.jobs.datasync("run", rig.fleet, "--start", "--steps", 20, "--out", tmp_path / "run")
    rig.probe.wait(lambda: job.poll() is not None)
    assert job.returncode == 1
    result = json.loads((tmp_path / "run/summary.json").read_text())["followers"]["tb"]
    assert "does not react" in result["problem"]
    assert "noisy" not in job.output


def test_a_simulated_correction_reaches_bridge_and_watchdog(jobs, probe, robot_gains, tmp_path):
    robot = {"correction": "/tb/amcl_pose", "sim": {"lag": 0.15, "noise": 0.002, "drift": 0.1}}
    fleet = write_robot_fleet(tmp_path / "lab.yaml", robot)
    frames = probe.collect(PoseStamped, "/lab/tb/odom_frame", qos.latched(1))
    odometry = probe.collect(Odometry, "/tb/odom")
    probe.watch("lab")
    jobs.datasync("run", fleet, "--gains", robot_gains, "--start", "--steps", 0)
    # Odometry veers to the left, so its frame has to turn right.
    probe.wait(lambda: frames and odometry and pose_of(frames[-1].pose)[2] < -0.03)
    status = probe.until("tb/bridge", lambda status: status.phase == "moving")
    assert not status.fault and not status.problem
