"""Finding the running fleets that a command is meant for."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from datasync_core.errors import InputError

SETTLE = 1.0  # seconds without news after which discovery is taken to be complete
_ASK_EVERY = 0.5  # seconds; an answer is lost if the server has not yet discovered who asks


class Search:
    def __init__(self, node: Node, name: str, timeout: float, *, typed: bool) -> None:
        self.node = node
        self.name = name
        self.typed = typed  # the name was not read from a fleet file, and may be a slip
        self.timeout = timeout
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def spin(self) -> Iterator[float]:
        """Handles messages for ever, and gives the seconds so far between them."""
        began = time.monotonic()
        while True:
            yield time.monotonic() - began
            self._executor.spin_once(timeout_sec=0.01)

    def fleets(self) -> list[str]:
        return [self.name] if self.name else self.visible()

    def visible(self) -> list[str]:
        return sorted(
            topic.split("/")[1]
            for topic, types in self.node.get_topic_names_and_types()
            if "datasync_interfaces/msg/Mode" in types and topic.count("/") == 2
        )

    def only_fleet(self) -> list[str]:
        """The one fleet that is meant, if there is any. Nothing is started on a guess."""
        found_at = None
        for elapsed in self.spin():
            fleets = self.fleets()
            found_at = elapsed if found_at is None and fleets else found_at
            if self.name or elapsed > (self.timeout if found_at is None else found_at + SETTLE):
                break
        if len(fleets) > 1:
            raise InputError(f"several fleets are running; name one of {', '.join(fleets)}")
        return fleets

    def ask(self, service_type: Any, service: str, request: Any) -> Any:
        """The response to a request that may be repeated; None if none comes in time."""
        client: Any = self.node.create_client(service_type, service)
        futures, ask_at = [], 0.0
        for elapsed in self.spin():
            if elapsed >= ask_at and client.service_is_ready():
                futures.append(client.call_async(request))
                ask_at = elapsed + _ASK_EVERY
            if answered := [future for future in futures if future.done()]:
                return answered[0].result()
            if elapsed > self.timeout:
                break
        self.node.destroy_client(client)
        return None

    def nobody(self) -> str:
        what = f"the fleet {self.name}" if self.name else "a running fleet"
        return (
            f"No process of {what} answered within {self.timeout:g} s. "
            "Check ROS_DOMAIN_ID, ROS_AUTOMATIC_DISCOVERY_RANGE and the network."
        )
