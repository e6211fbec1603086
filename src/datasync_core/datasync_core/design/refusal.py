"""How a step of the design gives up."""

from __future__ import annotations

from typing import Any


class RefusalError(Exception):
    """The data do not support a controller. It becomes the verdict `refused`."""

    def __init__(self, cause: str, reason: str, *advice: str, **details: Any) -> None:
        super().__init__(reason)
        self.reason = reason
        self.advice = advice
        self.details = {"cause": cause, **details}
