"""A ROS node of the test's own, from which it watches and disturbs a fleet."""

import os
import time
from itertools import count

import rclpy
from rclpy.executors import SingleThreadedExecutor

from datasync_interfaces.msg import Status
from datasync_ros.runtime import qos
from support.processes import PATIENCE, wait_for

_NUMBERS = count()


class Probe:
    def __init__(self):
        self.context = rclpy.Context()
        self.context.init()
        self.node = rclpy.create_node(f"probe_{os.getpid()}_{next(_NUMBERS)}", context=self.context)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self.statuses = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        nodes = self._executor.get_nodes()
        self._executor.shutdown()
        for node in nodes:
            node.destroy_node()
        self.context.shutdown()

    def add_node(self, name):
        """A further node, for what must look like another program."""
        node = rclpy.create_node(name, context=self.context, start_parameter_services=False)
        self._executor.add_node(node)
        return node

    def wait(self, condition, timeout=PATIENCE):
        return wait_for(condition, timeout, lambda: self._executor.spin_once(timeout_sec=0.005))

    def collect(self, message_type, topic, profile=qos.SENSOR):
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, profile)
        return messages

    def watch(self, fleet_name):
        def note(message):
            self.statuses.update({f"{node.name}/{node.kind}": node for node in message.nodes})

        self.node.create_subscription(Status, f"/{fleet_name}/status", note, qos.STATUS)

    def until(self, node, condition, timeout=PATIENCE):
        """Wait for a status of NAME/KIND that is newer than this call and meets the condition."""
        self.statuses.pop(node, None)
        try:
            self.wait(lambda: node in self.statuses and condition(self.statuses[node]), timeout)
        except AssertionError as error:
            raise AssertionError(f"{node} is at {self.statuses.get(node)}") from error
        return self.statuses[node]

    def phase(self, node, phase):
        return self.until(node, lambda status: status.phase == phase)

    def result(self, future):
        self.wait(future.done)
        return future.result()

    def call(self, service_type, name, **request):
        client = self.node.create_client(service_type, name)
        self.wait(client.service_is_ready)
        # The server may not have discovered this client yet, and then its answer is lost.
        future, asked_at = None, 0.0

        def answered():
            nonlocal future, asked_at
            if future is None or (not future.done() and time.monotonic() > asked_at + 5):
                future, asked_at = (
                    client.call_async(service_type.Request(**request)),
                    time.monotonic(),
                )
            return future.done()

        self.wait(answered)
        return future.result()
