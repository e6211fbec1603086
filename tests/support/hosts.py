"""Three hosts, which are network namespaces joined to nothing but each other."""

import json
import os
import shutil
import subprocess

# Shared memory would carry the messages past the network, since the hosts share /dev/shm.
ENVIRONMENT = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


def obstacle():
    """Why there can be no hosts here; empty if there can."""
    if os.geteuid() or not all(map(shutil.which, ("ip", "nft"))):
        return "needs root, iproute2 and nftables"
    if subprocess.run(["unshare", "--net", "true"], check=False).returncode:
        return "network namespaces are not allowed here"
    return ""


def _ip(words, text=None):
    done = subprocess.run(
        ["ip", *words.split()], input=text, text=True, capture_output=True, check=True
    )
    return done.stdout


class Hosts:
    def __init__(self):
        self._switch, *self._names = (f"datasync{os.getpid()}{letter}" for letter in "sabc")

    def __enter__(self):
        try:
            self._create()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in (*self._names, self._switch):
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)

    def _create(self):
        switch = self._switch
        _ip(f"netns add {switch}")
        _ip(f"-n {switch} link add hub type bridge mcast_snooping 0")
        _ip(f"-n {switch} link set hub up")
        for host, name in enumerate(self._names):
            _ip(f"netns add {name}")
            _ip(f"-n {switch} link add port{host} type veth peer eth0 netns {name}")
            _ip(f"-n {switch} link set port{host} master hub up")
            _ip(f"-n {name} address add 192.0.2.{host + 1}/24 dev eth0")
            for device in ("lo", "eth0"):
                _ip(f"-n {name} link set {device} up")
            _ip(f"-n {name} route add 224.0.0.0/4 dev eth0")

    def start(self, jobs, host, *command):
        inside = ("ip", "netns", "exec", self._names[host])
        return jobs.start(*inside, *command, environment=ENVIRONMENT)

    def lose(self, host, percent):
        """Of the packets that reach this host from the others."""
        rules = f"""table ip lossy {{
                chain input {{
                    type filter hook input priority 0
                    iifname eth0 numgen random mod 100 < {percent} counter drop
                }}
            }}"""
        _ip(f"netns exec {self._names[host]} nft -f -", rules)

    def connect(self, host, plugged):
        _ip(f"-n {self._switch} link set port{host} {'master hub' if plugged else 'nomaster'}")

    def lost(self, host):
        listing = _ip(f"netns exec {self._names[host]} nft list ruleset")
        return int(listing.partition("packets ")[2].split()[0])

    def bytes_received(self, host):
        (link,) = json.loads(_ip(f"-n {self._names[host]} -json -statistics link show eth0"))
        return link["stats64"]["rx"]["bytes"]
