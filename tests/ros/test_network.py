"""A fleet on three hosts, which are network namespaces joined to nothing but each other."""

import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

from datasync_core.bags.reader import Bag
from datasync_core.errors import InputError
from support.command import COMMAND
from support.processes import wait_for
from support.reference import FOLLOWERS, X_R0, R, S, write_fleet

SHARES = ["leader,direct", "windy,wide", "slow"]
# Shared memory would carry the messages past the network, since the hosts share /dev/shm.
ENVIRONMENT = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


class Hosts:
    def __init__(self):
        self.switch, *self.names = (f"datasync{os.getpid()}{letter}" for letter in "sabc")

    def create(self):
        self._ip("netns", "add", self.switch)
        self._ip("-n", self.switch, "link", "add", "hub", "type", "bridge", "mcast_snooping", "0")
        self._ip("-n", self.switch, "link", "set", "hub", "up")
        for number, name in enumerate(self.names, 1):
            port = f"port{number}"
            self._ip("netns", "add", name)
            self._ip(
                "-n",
                self.switch,
                "link",
                "add",
                port,
                "type",
                "veth",
                "peer",
                "eth0",
                "netns",
                name,
            )
            self._ip("-n", self.switch, "link", "set", port, "master", "hub", "up")
            self._ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                self._ip("-n", name, "link", "set", device, "up")
            self._ip("-n", name, "route", "add", "224.0.0.0/4", "dev", "eth0")

    def delete(self):
        for name in (*self.names, self.switch):
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)

    def lose(self, host, percent):
        """Of the packets that reach this host from the others."""
        rules = f"""table ip lossy {{
                chain input {{
                    type filter hook input priority 0
                    iifname eth0 numgen random mod 100 < {percent} counter drop
                }}
            }}"""
        self._ip("netns", "exec", self.names[host], "nft", "-f", "-", text=rules)

    def connect(self, host, plugged):
        master = ("master", "hub") if plugged else ("nomaster",)
        self._ip("-n", self.switch, "link", "set", f"port{host + 1}", *master)

    def lost(self, host):
        listing = self._ip("netns", "exec", self.names[host], "nft", "list", "ruleset")
        return int(listing.partition("packets ")[2].split()[0])

    def _ip(self, *arguments, text=None):
        done = subprocess.run(
            ["ip", *arguments], input=text, text=True, capture_output=True, check=True
        )
        return done.stdout


@pytest.fixture
def hosts():
    if os.geteuid() or not all(map(shutil.which, ("ip", "nft"))):
        pytest.skip("needs root, iproute2 and nftables")
    if subprocess.run(["unshare", "--net", "true"], check=False).returncode:
        pytest.skip("network namespaces are not allowed here")
    made = Hosts()
    try:
        made.create()
        yield made
    finally:
        made.delete()


def traces(folder, name):
    """What the leader's host has recorded of a follower so far, while it goes on recording."""
    time.sleep(0.3)  # no use reading more often than the bag is written
    try:
        return [trace for *_, trace in Bag(folder).messages([f"/reference/{name}/trace"])]
    except InputError:
        return []


def in_step(recorded, after):
    """Whether the last steps, all after this one, had the leader's true output and a live link."""

    def good(trace):
        y_r = R @ np.linalg.matrix_power(S, trace.step) @ X_R0
        heard = trace.step - trace.origin < 20
        return trace.step > after and heard and len(trace.u) and np.abs(trace.y - y_r).max() < 1e-6

    return len(recorded) > 20 and all(map(good, recorded[-20:]))


@pytest.mark.parametrize(
    "clocks", [None, ["+0", "+10m x1.0002", "-10m x0.9998"]], ids=["one clock", "three clocks"]
)
def test_synchronises_under_loss_and_recovers_from_a_partition(hosts, jobs, tmp_path, clocks):
    if clocks and not shutil.which("faketime"):
        pytest.skip("needs faketime")
    fleet = write_fleet(tmp_path, clock="realtime")
    jobs.succeed("learn", fleet, "--out", "gains.json")
    for host, share in enumerate(SHARES):
        hosts.lose(host, 20)
        skew = ["faketime", "-m", "-f", clocks[host]] if clocks and host else []
        options = ["--only", share, "--steps", 0, "--gains", "gains.json", "--out", f"host{host}"]
        command = [
            "ip",
            "netns",
            "exec",
            hosts.names[host],
            *skew,
            *COMMAND,
            "run",
            fleet,
            *options,
        ]
        jobs.start(*command, environment=ENVIRONMENT)

    def recorded(name):
        return traces(tmp_path / "host0", name)

    def all_in_step(after):
        for name in FOLLOWERS:
            wait_for(lambda name=name: in_step(recorded(name), after))

    all_in_step(after=0)
    assert all(hosts.lost(host) > 10 for host in range(3))

    hosts.connect(2, False)
    cut = recorded("direct")[-1].step
    wait_for(lambda: recorded("direct")[-1].step > cut + 105)  # over 5 s
    assert recorded("windy")[-1].heard_step[1] < cut + 20  # from `slow`
    hosts.connect(2, True)
    all_in_step(after=recorded("direct")[-1].step)
    # On its own it coasted, and then stopped.
    assert any(trace.step > cut + 20 and not len(trace.u) for trace in recorded("slow"))

    if clocks:
        # The bags of the other two are complete only once they are closed.
        for job in jobs.started[-2:]:
            os.killpg(job.pid, signal.SIGTERM)
        wait_for(lambda: all((tmp_path / f"host{n}/bag/metadata.yaml").exists() for n in (1, 2)))
        starts = [Bag(tmp_path / f"host{host}").start_ns / 60e9 for host in range(3)]
        assert np.round(np.subtract(starts, starts[0])).tolist() == [0, 10, -10]
