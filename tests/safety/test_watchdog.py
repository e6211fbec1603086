"""The watchdog's rules, without DDS. tests/ros/test_safety.py checks how they are wired."""

import pytest

from datasync_core.model.status import Fault, FaultCode, Phase
from datasync_core.safety.watchdog import WatchdogRules


class Bench:
    def __init__(self):
        self.now, self.objection, self.zeros = 0.0, None, []
        self.rules = WatchdogRules(0.2, lambda _: self.objection, self._zero)

    def _zero(self):
        self.zeros.append(self.now)

    def run(self, seconds, commanded=False, emergency=False):
        """Return whether each command was permitted."""
        permits = []
        for _ in range(round(seconds / 0.02)):
            self.now += 0.02
            if commanded:
                permits.append(self.rules.on_command(self.now))
            self.rules.poll(self.now, emergency=emergency)
        return permits


def test_it_stops_a_plant_whose_commands_cease_and_repeats_that_for_a_second():
    bench = Bench()
    assert all(bench.run(1, commanded=True)) and not bench.zeros
    bench.run(3)
    assert bench.zeros[0] == pytest.approx(1.21, abs=0.011)
    assert len(bench.zeros) > 15 and 2.1 < bench.zeros[-1] < 2.25
    assert bench.rules.reason.code == FaultCode.COMMAND_STALE


@pytest.mark.parametrize("objection", [Phase.STOPPED, Fault(FaultCode.POSE_STALE, "stale")])
def test_an_objection_stops_at_once_and_no_zero_follows_the_next_permit(objection):
    bench = Bench()
    bench.run(1, commanded=True)
    bench.objection = objection
    assert not any(bench.run(0.1, commanded=True))
    assert bench.zeros[0] == pytest.approx(1.02) and bench.rules.reason == objection
    bench.objection, bench.zeros = None, []
    assert all(bench.run(1, commanded=True)) and not bench.zeros


def test_it_leaves_a_base_that_the_fleet_never_drove_alone_except_in_an_emergency():
    bench = Bench()
    bench.objection = Phase.NOT_STARTED
    bench.run(1)
    bench.rules.close()
    assert not bench.zeros and not bench.rules.repeat_last_stop(bench.now)
    bench.run(3, emergency=True)
    assert len(bench.zeros) == 50


def test_a_watchdog_that_ends_while_the_plant_moves_sends_zero_again_and_again():
    bench = Bench()
    bench.run(1, commanded=True)
    bench.rules.close()
    assert bench.rules.repeat_last_stop(bench.now) and len(bench.zeros) == 2
