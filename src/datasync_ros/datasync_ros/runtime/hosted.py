"""What the runtime needs of a node. `FleetNode` offers it, and describes each call."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

from datasync_interfaces.msg import NodeStatus


class HostedNode(Protocol):
    poll_period: float
    status: NodeStatus

    @property
    def subscriptions(self) -> Iterator[Any]: ...

    def poll(self, now: float) -> None: ...

    def update_status(self, now: float) -> None: ...

    def on_mode(self, *, restarted: bool) -> None: ...

    def close(self) -> None: ...

    def repeat_stop(self) -> bool: ...
