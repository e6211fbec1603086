from types import SimpleNamespace

from datasync_core.run.fleet_status import FleetStatus


def test_the_nodes_that_were_heard_tell_whether_some_are_missing():
    fleet = FleetStatus(0.0)

    def incomplete_after(name, kind, **links):
        status = SimpleNamespace(name=name, kind=kind, links=[*links], link_ages=[*links.values()])
        vars(status).update(phase="", step=0, progress=0.0, fault="", problem="")
        fleet.update([status], 0.0)
        return fleet.is_incomplete()

    assert incomplete_after("tb1", "watchdog")
    assert incomplete_after("tb1", "follower", leader=0, tb2=-1)
    assert incomplete_after("leader", "markers")
    assert not incomplete_after("leader", "leader")
