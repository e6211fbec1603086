"""Which statuses make `safety.on_fault: stop_all` stop the fleet."""

from types import SimpleNamespace

from datasync_core.run.fleet_status import Failures


def status(kind="follower", phase="following", fault="", problem=""):
    return SimpleNamespace(kind=kind, name="tb", phase=phase, fault=fault, problem=problem)


def test_a_fault_is_told_once_and_again_after_it_has_been_cleared():
    failures, told = Failures(), []
    for now, fault in enumerate(["", "stuck", "stuck", "", "stuck"]):
        failures.hear(status("bridge", "still", fault), now)
        told.append(failures.news(now))
    assert told == ["", "tb/bridge: stuck", "", "", "tb/bridge: stuck"]


def test_a_lapse_counts_only_if_it_lasts_and_the_follower_has_been_following():
    failures, told = Failures(), []
    phases = ["no state"] * 4 + ["following", "no state", "following"] + ["no state"] * 3
    for step, phase in enumerate(phases):
        failures.hear(status(phase=phase), 0.6 * step)
        told.append(failures.news(0.6 * step))
    assert told == [""] * 9 + ["tb/follower: no state"]


def test_a_follower_that_falls_silent_has_failed_unless_it_was_done():
    for phase, expected in (("following", "tb/follower: fell silent"), ("done", "")):
        failures = Failures()
        failures.hear(status(phase=phase), 0.0)
        assert (failures.news(3.0), failures.news(6.0), failures.news(7.0)) == ("", expected, "")
