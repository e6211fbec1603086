"""Recorded data: tables, named arrays and bags, to samples one period apart."""

from datasync_core.data.load import load_samples
from datasync_core.data.write import write_samples

__all__ = ["load_samples", "write_samples"]
