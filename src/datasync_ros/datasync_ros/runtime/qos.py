"""Quality of service, by what a topic is for. docs/nodes.md lists which topic has which."""

from __future__ import annotations

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

# In lockstep the leader stays within this many steps of the slowest node, and nodes tell it where
# they are every REPORT_EVERY steps. That bounds the history which a late joiner needs.
WINDOW = 64
REPORT_EVERY = 16


def latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def best_effort(depth: int) -> QoSProfile:
    """As a subscription this matches every publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


RELIABLE = QoSProfile(depth=10)
SENSOR = best_effort(10)
STATUS = QoSProfile(depth=200)
MODE = latched(50)
GAINS = latched(10)
SAMPLES = latched(5000)
LOCKSTEP = latched(4 * WINDOW)


def sent(lockstep: bool) -> QoSProfile:
    """For publishing states and commands."""
    return LOCKSTEP if lockstep else RELIABLE


def received(lockstep: bool) -> QoSProfile:
    """For subscribing to states and commands."""
    return LOCKSTEP if lockstep else SENSOR


def estimate(lockstep: bool, followers: int) -> QoSProfile:
    # A follower can be one step ahead of the leader for each hop between them. In real time a
    # repeated message would only hold up its successors.
    return latched(WINDOW + followers + 2) if lockstep else SENSOR


def trace(lockstep: bool) -> QoSProfile:
    return latched(5000 if lockstep else 200)
