"""Fleets written as Python values."""

import json
from pathlib import Path

from datasync_core.fleet import parse_fleet
from datasync_core.model.fleet import Fleet

CONFIG = Path(__file__).parents[2] / "config"


def fleet_of(followers: dict, **keys: object) -> Fleet:
    """By default a chain behind a leader that stands at 1."""
    names = ["leader", *followers]
    content = {
        "version": 1,
        "name": "test",
        "period": 0.05,
        "leader": {"point": [1]},
        "followers": followers,
        "graph": [f"{a} -> {b}" for a, b in zip(names, followers, strict=False)],
    }
    return parse_fleet(json.dumps(content | keys), Path("fleet.yaml"))


def lone(follower: dict, **keys: object) -> Fleet:
    """A fleet of the one follower `f`."""
    return fleet_of({"f": follower}, **keys)
