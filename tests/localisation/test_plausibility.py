"""A robot stops when the world disagrees with it, and only then. All is judged by the true pose."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from datasync_core.learning import learn_fleet
from datasync_core.localisation.estimator import PoseEstimator
from datasync_core.localisation.measurement import Measurement
from datasync_core.model.fleet import Safety
from datasync_core.model.geometry import ORIGIN, compose, distance_and_angle, rotate
from datasync_core.model.status import FaultCode
from datasync_core.results.summary import summarize
from datasync_core.robot import Pipeline
from datasync_core.run.relocation import How, SavedFrame, relocate
from datasync_core.simulation import simulate
from datasync_core.simulation.collect import collect_samples
from datasync_core.vehicles.response import BaseResponse, Channel
from support.driven import START, Driven, Link, circle, healthy, ordinary_day, wander
from support.small_fleets import lone

MOCAP = {"odom_type": "pose"}
SAVED_FRAME = Path(__file__).parents[1] / "fixtures/v2/bodies/f.frame.json"


def shifted(x=0.0, y=0.0, yaw=0.0):
    return lambda pose: (pose[0] + x, pose[1] + y, math.remainder(pose[2] + yaw, math.tau))


def under_way(seconds=5, **keys):
    driven = Driven(**keys)
    assert not driven.run(seconds)
    driven.travelled = 0.0
    return driven


def follows_again(driven):
    driven.estimator.resume()
    return not driven.run(12) and driven.error < 0.03


def stays_stopped(driven):
    driven.estimator.resume()
    driven.travelled = 0.0
    return bool(driven.run(1)) and driven.travelled < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_a_healthy_robot_is_not_stopped(seed):
    assert ordinary_day(healthy(seed), seed) == ""


@pytest.mark.parametrize("wrong", [shifted(0.05), shifted(50), shifted(yaw=3), lambda _: ORIGIN])
@pytest.mark.parametrize("every", [1, 3])
def test_one_bad_frame_is_dropped_and_the_robot_drives_on(wrong, every):
    driven = under_way(6, robot=MOCAP, link=Link(every), safety={"arena": [-2, 2, -2, 2]})
    wrong = shifted(0.15) if every > 1 and wrong(START)[0] == START[0] + 0.05 else wrong
    driven.distort = wrong
    driven.run(every * 0.05)
    driven.distort = shifted()
    for _ in range(10):
        assert not driven.run(0.05)
        assert math.dist(driven.estimator.pose[:2], driven.true_pose[:2]) < 0.02 + every * 0.02
        assert driven.pipeline.twist[0] == pytest.approx(0.15, abs=0.02)
    assert driven.estimator.dropped == 1


def test_the_watchdogs_locator_drops_outliers_even_at_first_and_minds_the_arena():
    estimator = PoseEstimator(Driven().robot, Safety(arena=(-2, 2, -2, 2)))
    for step, x in enumerate([9] + 30 * [0] + [9, 0, 0, 9, 9, 0] + 5 * [0]):
        estimator.measure(Measurement(x, 0, 0), step / 100)
    assert not estimator.objection(0.42)
    for step in range(43, 80):
        estimator.measure(Measurement(9, 0, 0), step / 100)
        assert bool(estimator.objection(step / 100)) or step < 48
    assert "left the arena" in str(estimator.fault)


def test_outliers_do_not_reach_the_experiments_data():
    robot = {"kind": "diff_drive", "odom_type": "pose", "sim": {"outliers": 1, "noise": 0.001}}
    fleet = lone({"robot": robot}, leader={"point": [0, 0]}, safety={"arena": [-1, 1, -1, 1]})
    samples = collect_samples(fleet, fleet.followers["f"])
    assert not samples.notes and samples.count > 100
    assert max(np.abs(np.diff(each.x[:, :2], axis=0)).max() for each in samples.episodes) < 0.03


@pytest.mark.parametrize("silence", [0, 0.15, 2])
@pytest.mark.parametrize("after", [1.0, 8], ids=["near the origin", "far"])
def test_after_a_reset_the_robot_stops_and_keeps_its_pose(silence, after):
    driven = under_way(after)
    driven.base.reset_odometry(silence)
    assert "the odometry was reset" in driven.run(4)
    assert driven.travelled < 0.1
    assert math.dist(driven.estimator.pose[:2], driven.true_pose[:2]) < 0.1
    assert driven.estimator.state(driven.now) is None
    assert follows_again(driven)


@pytest.mark.parametrize("how", [How.AT, How.KEEP])
@pytest.mark.parametrize("away", [0.04, 1.0])
def test_after_a_reset_at_rest_only_the_operator_can_tell_where_it_is(how, away):
    driven = Driven()
    driven.place = lambda t: np.array(compose(START, (0.15 + away, 0, 0))[:2])
    driven.run(10)
    driven.base.reset_odometry(1.0)
    assert "datasync locate f" in driven.run(2)
    assert stays_stopped(driven)
    relocate(driven.estimator, START, how, driven.true_pose if how == How.AT else ORIGIN)
    assert "located at" in driven.run(1) and driven.travelled < 1e-3
    driven.place = lambda t: np.array([0.0, 0.5])
    assert follows_again(driven)


def test_after_a_long_silence_only_the_operator_can_tell_where_a_reset_robot_is():
    driven = under_way()
    driven.base.reset_odometry(12)
    assert "--keep (it is still there)" in driven.run(13)
    assert stays_stopped(driven)


def test_odometry_that_comes_back_from_a_silence_elsewhere_is_not_believed():
    driven = under_way()
    driven.base.fall_silent(1)
    driven.distort = shifted(0.5)
    assert "the pose jumped by 0.5" in driven.run(2)
    assert stays_stopped(driven)


def test_orders_that_make_no_sense_are_refused():
    driven = Driven()
    with pytest.raises(ValueError, match="no odometry"):
        relocate(driven.estimator, START, How.KEEP, ORIGIN)
    driven.run(1)
    for how, words in ((How.AT, "finite"), (7, "AT, KEEP or MEASURED")):
        with pytest.raises(ValueError, match=words):
            relocate(driven.estimator, START, how, (math.nan, 0, 0))
    assert driven.estimator.frame == START


def test_a_restarted_share_recalls_a_reset(tmp_path):
    def restarted(measured, origin=START):
        fresh = Driven().estimator
        fresh.measure(Measurement(*measured), 0.0)
        SavedFrame(path, origin, fresh).recall()
        return fresh

    path, driven = tmp_path / "frame.json", under_way()
    saved = SavedFrame(path, START, driven.estimator)
    saved.recall()
    driven.base.reset_odometry()
    driven.run(2)
    saved.save()
    assert "datasync locate" in str(restarted(driven.base.measure().pose).fault)
    assert follows_again(driven)
    saved.save()
    measured = driven.base.measure().pose
    distance, angle = distance_and_angle(restarted(measured).pose, driven.true_pose)
    assert distance < 0.03 and angle < 0.03
    assert "datasync locate" in str(restarted(shifted(0.5)(measured)).fault)
    # Put back on its mark, with its driver restarted.
    assert restarted(ORIGIN).pose == START and not path.exists()
    path.write_text('{"origin": [1, 2]}')
    assert not restarted(measured).fault


def test_a_frame_that_an_earlier_release_saved_still_loads(tmp_path):
    path = Path(shutil.copy(SAVED_FRAME, tmp_path))
    saved, estimator = json.loads(path.read_text()), Driven().estimator
    estimator.measure(Measurement(*saved["measured"]), 0.0)
    SavedFrame(path, START, estimator).recall()
    assert not estimator.fault and list(estimator.frame) == saved["frame"] != list(START)


@pytest.mark.parametrize(
    "wrong, code",
    [
        (shifted(0.3), FaultCode.POSITION_JUMP),
        (shifted(yaw=0.6), FaultCode.HEADING_JUMP),
        (lambda _: ORIGIN, FaultCode.ODOMETRY_RESET),
    ],
)
def test_each_kind_of_jump_has_its_code_and_a_remedy(wrong, code):
    driven = under_way()
    driven.distort = wrong
    driven.run(1)
    assert driven.estimator.fault.code == code and "datasync" in driven.estimator.fault.remedy


def test_a_reset_under_way_needs_a_start_and_one_at_rest_needs_the_operators_word():
    driven = under_way()
    driven.base.reset_odometry()
    assert "odometry was reset" in driven.run(1) and driven.pipeline.twist == (0, 0, 0)
    assert follows_again(driven)
    driven.run(2, lambda x: (0, 0))
    driven.base.reset_odometry()
    assert "datasync locate f" in driven.run(1)
    assert stays_stopped(driven) and "--at X Y YAW" in driven.estimator.fault.remedy
    assert "now at" in relocate(driven.estimator, START, How.AT, driven.true_pose)
    assert "located at" in driven.run(0.1)
    point = compose(driven.true_pose, (0.15, 0, 0))[:2]
    assert math.dist(driven.estimator.state(driven.now)[:2], point) < 0.02


def test_a_base_that_never_reacts_is_told_what_to_check():
    driven = Driven(learned=False)
    driven.polarity = np.zeros(3)
    assert "does not react" in driven.run(6, wander(0))
    fault = driven.estimator.fault
    assert fault.code == FaultCode.NO_REACTION and "robot.stamped" in fault.remedy


def test_a_flipped_heading_holds_the_robot_until_it_is_back():
    driven = under_way(robot=MOCAP)
    driven.distort = shifted(yaw=math.pi)
    assert "the heading flipped by 180" in driven.run(2).replace("179", "180")
    assert driven.travelled < 0.05
    assert stays_stopped(driven)
    driven.distort = shifted()
    assert "came back" in driven.run(1)
    assert follows_again(driven)


@pytest.mark.parametrize("silence", [0, 1])
def test_a_tracked_robot_that_was_carried_goes_on_from_where_it_is(silence):
    driven = under_way(robot=MOCAP)
    driven.base.fall_silent(silence)
    driven.base.true_pose = compose(driven.base.true_pose, (0, 0.2, 0))
    driven.distort = lambda _: driven.base.true_pose
    assert "the pose jumped by 0.2" in driven.run(2)
    assert follows_again(driven)


@pytest.mark.parametrize("learned", [True, False])
@pytest.mark.parametrize(
    "polarity, words",
    [
        ((-1, 1, 1), "the opposite way"),
        ((1, 1, -1), "turning the wrong way"),
        ((0, 0, 0), "stuck"),
        ((0.05, 0, 0), "stuck"),
        ((0, 1, 1), "stuck"),
    ],
)
def test_a_base_that_does_not_obey_is_stopped(polarity, words, learned):
    driven = under_way(learned=learned)
    driven.polarity = np.array(polarity)
    assert words in driven.run(6)
    assert driven.travelled < (0.3 if learned and polarity[2] > 0 else 0.9)
    assert driven.pipeline.twist == (0, 0, 0)
    driven.polarity = np.ones(3)
    assert follows_again(driven)


@pytest.mark.parametrize("polarity", [0, -1])
def test_so_is_one_that_reacts_faster_than_its_odometry_comes(polarity):
    driven = Driven(sim={"lag": 0.05, "delay": 0}, link=Link(every=4), safety={"timeout": 0.3})
    follower = driven.fleet.followers["f"]
    follower = replace(follower, design=replace(follower.design, delay_margin=0.0))
    driven.pipeline = Pipeline(replace(driven.fleet, followers={"f": follower}), "f")
    driven.estimator = driven.pipeline.estimator
    driven.pipeline.set_response(BaseResponse(*[Channel(1.0, 0.05, 0.0)] * 2))
    assert not driven.run(5)
    driven.polarity = np.full(3, polarity)
    assert driven.run(5)
    assert driven.estimator.fault.code in (FaultCode.STUCK, FaultCode.WRONG_DIRECTION)


def test_a_jump_that_the_sensor_spreads_over_several_poses_is_a_jump_of_its_whole_size():
    driven = under_way(robot=MOCAP)
    for step in range(1, 6):
        driven.distort = shifted(0.06 * step)
        driven.run(0.05)
    assert driven.run(1) and driven.estimator.fault.code == FaultCode.POSITION_JUMP
    kept = compose(driven.estimator.loss.kept, driven.estimator.latest.pose)
    assert math.dist(kept[:2], driven.true_pose[:2]) < 0.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "polarity, yaw, words",
    [(0, 0, "does not react"), (-1, 0, "against"), (1, math.pi, "against"), (1, 1.6, "sideways")],
)
def test_a_base_that_is_set_up_wrongly_is_stopped_early_in_its_experiment(
    polarity, yaw, words, seed
):
    driven = Driven(robot=MOCAP, learned=False)
    driven.polarity, driven.distort = np.full(3, polarity), shifted(yaw=yaw)
    assert words in driven.run(6, wander(seed))
    assert math.dist(driven.true_pose[:2], START[:2]) < 0.4


@pytest.mark.parametrize("kind", ["diff_drive", "holonomic"])
@pytest.mark.parametrize("delay, gain", [(8, 5.0), (20, 2.0)])
def test_a_lasting_oscillation_is_stopped(kind, delay, gain):
    driven = Driven({"delay": delay}, {"kind": kind})
    driven.gain = gain
    assert "oscillates" in driven.run(30)
    assert driven.pipeline.twist == (0, 0, 0)
    driven.gain, driven.place = 0.4, lambda t, here=driven.true_pose[:2]: np.array(here)
    assert follows_again(driven)


def test_stopping_and_catching_up_again_and_again_is_no_oscillation():
    driven = under_way()
    driven.gain = 3.0
    for _ in range(15):
        driven.base.fall_silent(0.45)
        assert not driven.run(1.5)


def test_swings_that_die_down_are_no_oscillation():
    driven = Driven({"delay": 8}, {"kind": "holonomic"})
    driven.gain, driven.place = 2.7, lambda t: np.zeros(2)
    assert not driven.run(40) and driven.error < 0.01


@pytest.mark.parametrize("radius, speed", [(0.05, 0.15), (0.1, 0.5), (0.3, 0.6)])
def test_a_place_that_swings_is_no_oscillation_even_if_the_robot_cannot_keep_up(radius, speed):
    driven = Driven({"gain": 0.6})
    driven.place = lambda t: circle(t, radius, speed)
    assert not driven.run(30)


def test_a_base_that_brakes_gently_does_not_move_against_its_commands():
    driven = Driven(robot={"kind": "holonomic", "max_speed": 0.6, "origin": [0, 0, 0]})
    driven.ramp(0.2)
    for wanted in (0.6, 0.0, -0.6, 0.6):
        assert not driven.run(7, lambda x, wanted=wanted: (wanted, 0))


def test_nor_does_one_that_needs_three_seconds_to_stop():
    driven = Driven(robot=MOCAP | {"kind": "holonomic", "max_speed": 0.6, "origin": [0, 0, 0]})
    driven.ramp(0.2)
    for wanted in (0.6, -0.6):
        assert not driven.run(5, lambda x, wanted=wanted: (wanted, 0))


def test_a_command_at_the_edge_of_the_dead_band_may_go_unanswered_for_ever():
    driven = under_way(sim={"dead_band": 0.06, "noise": 0}, robot={"kind": "holonomic"})
    assert not driven.run(40, lambda x: rotate(0.058, 0.0, START[2]))
    assert driven.travelled < 0.05


def test_a_base_whose_top_speed_is_within_a_common_dead_band_can_still_be_stuck():
    driven = under_way(robot={"kind": "holonomic", "max_speed": 0.05})
    driven.polarity = np.zeros(3)
    assert "stuck" in driven.run(20)


def test_a_sensor_that_corrects_position_and_heading_at_once_stops_nothing():
    driven = under_way(robot=MOCAP)
    driven.distort = shifted(-0.06, 0.03, -0.2)
    assert not driven.run(5)


def test_markers_beside_the_axle_stop_no_robot_that_turns_on_the_spot():
    driven = Driven(robot=MOCAP, safety={"timeout": 1})
    driven.distort = lambda pose: compose(pose, (0.0, 0.1, 0.0))
    for silence in (0, 0.15, 1, 0):
        driven.base.fall_silent(silence)
        assert not driven.run(3, lambda x: rotate(0.0, 0.22, driven.estimator.heading))


def test_two_outliers_in_a_row_near_the_origin_are_no_reset():
    driven = Driven(link=Link(every=4))
    assert not driven.run(5, lambda x: (0, 0))
    for distort in (shifted(0.06), shifted(0.06), shifted(), shifted(), shifted(), shifted()):
        driven.distort = distort
        assert not driven.run(0.2, lambda x: (0, 0))


def test_poses_that_come_in_bursts_without_stamps_stop_no_fast_robot():
    robot, safety = MOCAP | {"max_speed": 1}, {"timeout": 0.6}
    driven = Driven(robot=robot, link=Link(burst=10, stamps="none"), safety=safety)
    driven.run(1, lambda x: (0, 0))
    assert not driven.run(8, lambda x: rotate(1.0, 0.0, START[2]))
    assert math.dist(driven.estimator.pose[:2], driven.true_pose[:2]) < 0.01


def test_a_robot_that_others_drive_may_stop_during_a_drop_out():
    driven = Driven(robot=MOCAP)
    for step in range(100):
        driven.base.command((0.4 * (step < 44), 0, 0))
        driven.base.advance(0.05)
        if not 40 < step < 50:
            driven.estimator.measure(driven.base.measure(), step * 0.05)
    assert not driven.estimator.fault


def test_a_robot_that_we_do_not_drive_may_be_driven_by_others():
    driven = under_way(robot=MOCAP)
    driven.pipeline.halt(driven.now)
    for step in range(200):
        driven.base.command((-0.4 * (step > 20), 0, 1.0 * (step > 100)))
        driven.base.advance(0.05)
        driven.estimator.measure(driven.base.measure(), driven.now + (step + 1) * 0.05)
    assert not driven.estimator.fault


def test_a_reset_in_a_simulation_fails_the_run():
    robot = {"kind": "diff_drive", "sim": {"noise": 0.001, "resets": [20], "dropouts": 0.2}}
    fleet = lone({"robot": robot}, leader={"circle": {"radius": 1, "speed": 0.1}}, tolerance=5)
    summary = summarize(simulate(fleet, learn_fleet(fleet), 500))
    assert not summary.synchronized
    assert summary.followers["f"].problem.startswith("the odometry was reset")
