"""A public import path. The code is in `logs.bags.paths`."""

from datasync_core.logs.bags.message_paths import read_signals

__all__ = ["read_signals"]
