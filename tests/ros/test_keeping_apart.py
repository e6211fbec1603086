"""Robots as real processes get past each other, and stop together. Their odometry is the judge."""

import json
import math
import os
import signal

import numpy as np
from nav_msgs.msg import Odometry

from datasync_core.gains_file import write_gains
from datasync_core.logs.bags.reader import Bag
from datasync_core.model.geometry import compose
from datasync_core.model.status import Phase
from datasync_core.results.replay.recording import recorded_run
from datasync_core.results.replay.verify import verify
from support import crowds

BASE = {"kind": "diff_drive", "radius": 0.15, "max_speed": 0.4, "sim": {"noise": 0.001}}
STARTS, PLACES = [(-0.6, 0, 0), (0.6, 0, math.pi)], [(0.7, 0), (-0.7, 0)]


def test_two_shares_swap_places_and_stop_when_one_is_killed(jobs, probe, tmp_path):
    safety = {"on_fault": "stop_all", "timeout": 0.5}
    fleet = crowds.make_fleet([BASE] * 2, STARTS, PLACES, name="pair", safety=safety)
    (tmp_path / "pair.yaml").write_text(fleet.text)
    design = crowds.learn_alone(BASE, fleet.period)
    write_gains(tmp_path / "gains.json", crowds.gains_from(fleet, [design] * 2))
    centres, gaps = [start[:2] for start in STARTS], []

    def follow(i, message):
        position = message.pose.pose.position
        centres[i] = compose(STARTS[i], (position.x, position.y, 0.0))[:2]
        gaps.append(math.dist(*centres) - 2 * BASE["radius"])

    for i, name in enumerate(fleet.followers):
        probe.node.create_subscription(Odometry, f"/{name}/odom", lambda m, i=i: follow(i, m), 50)
    probe.watch("pair")
    options = ("run", "pair.yaml", "--gains", "gains.json", "--steps", 0, "--start", "--only")
    first = jobs.datasync(*options, "leader,r1", "--out", "run")
    second = jobs.datasync(*options, "r2", "--out", "other")
    probe.wait(lambda: np.abs(np.subtract(centres, PLACES)).max() < 0.2, timeout=120)
    assert 0.04 < min(gaps) < 0.3

    os.killpg(second.pid, signal.SIGKILL)
    probe.phase("r1/follower", Phase.STOPPED)
    probe.until("r1/bridge", lambda status: "no longer hears r2" in status.problem)
    first.interrupt()
    first.finish()
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert abs(summary["least_gap"] - min(gaps)) < 0.04 and "own belief" in summary["notes"][0]
    replay = verify(recorded_run(Bag(tmp_path / "run/bag")))
    assert replay.earliest is None and replay.filtered > 100
