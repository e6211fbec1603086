"""What a run's broadcasts say about a leading robot that could not be followed."""

from __future__ import annotations

import math

import numpy as np

from datasync_core.arrays import Array
from datasync_core.model.broadcast import Halt, Layout, Slot
from datasync_core.model.fleet import Fleet


def halts(fleet: Fleet, broadcasts: Array, first_step: int) -> tuple[list[str], str]:
    """A warning for each cause, and the one that leaves the run's end unfit to be judged."""
    if fleet.leading_robot is None or not len(broadcasts):
        return [], ""
    causes = broadcasts[:, Layout(fleet).r + Slot.HALT]
    warnings = []
    for halt in (Halt.SILENT, Halt.JUMPED):
        if (rows := np.flatnonzero(causes == halt)).size:
            span = f"{rows.size * fleet.period:.1f} s in all, first at step {first_step + rows[0]}"
            warnings.append(f"the fleet stood for {span}: {halt.cause}")
    if causes[-1] == Halt.JUMPED:
        return warnings, Halt.JUMPED.cause
    judged = causes[-math.ceil(len(causes) / 10) :]
    return warnings, Halt.SILENT.cause if np.mean(judged == Halt.SILENT) > 0.5 else ""
