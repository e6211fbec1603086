"""A public import path. The code is in `logs`."""

from datasync_core.logs.load import load_samples
from datasync_core.logs.text_log import write_samples

__all__ = ["load_samples", "write_samples"]
