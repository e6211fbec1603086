"""A plant that connects through the typed topics. Put your driver in place of `Motor`."""

import signal
import time

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from datasync_interfaces.msg import Command, State

PERIOD = 0.05
TIMEOUT = 0.2


class Motor:
    """Only its speed is measured. The follower finds out by itself that there is more."""

    def __init__(self) -> None:
        self.speed = self._current = 0.0

    def step(self, voltage: float) -> None:
        self._current = 0.5 * self._current + 0.5 * voltage
        self.speed = 0.9 * self.speed + 0.3 * self._current


class MotorNode(Node):
    def __init__(self) -> None:
        super().__init__("motor", namespace="/own_plant/motor")  # /FLEET/FOLLOWER
        self.motor = Motor()
        self.step = 0
        self.voltage = 0.0
        self.commanded_at = 0.0
        self.states = self.create_publisher(State, "state", 10)
        self.create_subscription(Command, "command", self.on_command, 10)
        self.create_timer(PERIOD, self.on_timer)

    def on_command(self, command: Command) -> None:
        # A plant that cannot be reset takes RESET, like STOP, as zero.
        self.voltage = command.u[0] if command.action == Command.APPLY else 0.0
        self.commanded_at = time.monotonic()

    def on_timer(self) -> None:
        if time.monotonic() - self.commanded_at > TIMEOUT:
            self.voltage = 0.0
        self.motor.step(self.voltage)
        self.step += 1
        self.states.publish(State(step=self.step, x=[self.motor.speed], applied=[self.voltage]))


if __name__ == "__main__":
    # rclpy's own handlers would shut ROS down in the middle of a callback.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    node = MotorNode()
    try:
        rclpy.spin(node)
    except KeyboardInterrupt:
        pass
    finally:
        node.motor.step(0.0)
