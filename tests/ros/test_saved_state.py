"""A robot that restarts with a new task does not wander again."""

import json

from support.rig import write_robot_fleet


def test_an_edited_place_and_leader_need_no_second_experiment(rig, tmp_path):
    short = {"experiment": {"duration": 10}}

    def run(out, *, offset, leader):
        write_robot_fleet(rig.fleet, None, short | {"offset": offset}, leader=leader)
        options = "--only", "leader,tb", "--start", "--steps", 0, "--out", out
        job = rig.jobs.datasync("run", rig.fleet, *options)
        gains = tmp_path / out / "gains/tb.json"
        rig.probe.wait(gains.exists)
        return job, json.loads(gains.read_text())["followers"]["tb"]

    first, learned = run("first", offset=[0, 0], leader={"circle": {"radius": 1, "speed": 0.1}})
    rig.probe.phase("tb/follower", "following")
    first.interrupt()
    rig.probe.wait(lambda: first.poll() is not None)

    _, kept = run("second", offset=[0.2, 0], leader={"point": [0.3, 0.1]})
    assert kept["details"]["base"] == learned["details"]["base"]
    assert not (tmp_path / "second/data").exists()
    rig.probe.until("tb/follower", lambda s: s.phase == "following" and 0 < s.error < 0.01)
