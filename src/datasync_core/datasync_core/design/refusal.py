"""How a step of the design gives up."""

from __future__ import annotations

from typing import Any

from datasync_core.model.gains import Design


class RefusalError(Exception):
    """The data do not support a controller. `cause` is a fixed word, for programs to read."""

    def __init__(self, cause: str, reason: str, *advice: str, **details: Any) -> None:
        super().__init__(reason)
        self.reason = reason
        self.advice = advice
        self.details = {"cause": cause, **details}

    def as_design(self) -> Design:
        return Design("refused", self.reason, None, self.advice, self.details)
