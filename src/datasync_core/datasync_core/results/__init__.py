"""What a run leaves behind: its summary, its folder, and the table in the terminal."""

from datasync_core.results.folder import new_run_folder, write_results
from datasync_core.results.summary import FollowerSummary, Summary, summarize
from datasync_core.results.table import print_table, print_verdicts

__all__ = [
    "FollowerSummary",
    "Summary",
    "new_run_folder",
    "print_table",
    "print_verdicts",
    "summarize",
    "write_results",
]
