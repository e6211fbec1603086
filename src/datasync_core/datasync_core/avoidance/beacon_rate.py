"""How often a robot sends a beacon, and what it tells the operator of those that send none."""

from __future__ import annotations

import math

from datasync_core.avoidance.beacon import PARKED
from datasync_core.avoidance.peers import Peers
from datasync_core.model.geometry import Point
from datasync_core.text import listed

_ALL_PARKED, _ALL_AT_REST, _FAR_APART, SHORTEST = 1.0, 0.5, 0.25, 0.1  # seconds between beacons
NEVER_HEARD = "has never heard"
_AT_REST = 0.02  # m/s
_BEACONS_TO_MEET = 10  # in the time that two robots would need to close their gap


def interval(peers: Peers, position: Point, speed: float, *, parked: bool) -> float:
    """Seconds. A robot that stands still must go on answering those that move."""
    seconds = _FAR_APART if speed > _AT_REST else _ALL_PARKED if parked else _ALL_AT_REST
    for peer in peers.peers.values():
        beacon = peer.beacon
        if beacon is None or peer.lost or beacon.mode == PARKED:
            continue
        both = speed + math.hypot(beacon.vx, beacon.vy)
        if both > _AT_REST:
            spare = math.dist(position, (beacon.x, beacon.y)) - peer.member.apart
            seconds = min(seconds, _FAR_APART, spare / (_BEACONS_TO_MEET * both))
        if seconds <= SHORTEST:
            return SHORTEST
        seconds = min(seconds, _ALL_AT_REST)
    return seconds


def silences(peers: Peers) -> list[str]:
    lost = [peer for peer in peers.peers.values() if peer.lost]
    unheard = [peer.member for peer in lost if peer.beacon is None]
    notes = []
    if silent := [peer.member.name for peer in lost if peer.beacon]:
        notes.append(f"no longer hears {listed(silent)}, and avoids wherever that may have got to")
    if placed := [member.name for member in unheard if member.origin]:
        notes.append(f"{NEVER_HEARD} {listed(placed)}, and can avoid only its robot.origin")
    if unplaced := [member.name for member in unheard if not member.origin]:
        notes.append(f"{NEVER_HEARD} {listed(unplaced)}, and cannot avoid it")
    return notes
