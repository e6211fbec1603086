"""A public import path. The code is in `results.report`."""

from datasync_core.results.report import write_learning_report, write_report

__all__ = ["write_learning_report", "write_report"]
