"""The baseline for a follower: the same messages on the same topics, and no computation."""

import sys

import rclpy
from rclpy.experimental import EventsExecutor

from datasync_interfaces.msg import Command, Estimate, State, Trace
from datasync_ros.runtime import qos
from datasync_ros.runtime.middleware import start_ros

N, M, P, R = 4, 2, 2, 3


def main(fleet: str) -> None:
    start_ros()  # the same settings of DDS
    node = rclpy.create_node("bare", namespace=f"/{fleet}/f", start_parameter_services=False)
    command, estimate = Command(u=[0.0] * M), Estimate(v=[0.0] * R)
    trace = Trace(x=[0.0] * N, applied=[0.0] * M, v=[0.0] * R, u=[0.0] * M, y=[0.0] * P)
    trace.heard_step, trace.heard_origin, trace.heard_v = [0, 0], [0, 0], [0.0] * 2 * R
    commands = node.create_publisher(Command, "command", qos.sent(False))
    estimates = node.create_publisher(Estimate, "estimate", qos.SENSOR)
    traces = node.create_publisher(Trace, "trace", qos.trace(False))

    def on_state(state: State) -> None:
        command.step = state.step
        commands.publish(command)
        estimates.publish(estimate)
        traces.publish(trace)

    node.create_subscription(State, "state", on_state, qos.SENSOR)
    for neighbour in ("a", "b"):
        node.create_subscription(
            Estimate, f"/{fleet}/{neighbour}/estimate", lambda _: 0, qos.SENSOR
        )
    executor = EventsExecutor()
    executor.add_node(node)
    while rclpy.ok():  # in the wheels, a spin without a deadline delivers nothing
        executor.spin_until_future_complete(rclpy.Future(), 10.0)


if __name__ == "__main__":
    main(sys.argv[1])
