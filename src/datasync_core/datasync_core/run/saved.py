"""What a follower keeps of its experiment, so that a restart or a new task needs no other.

The samples are named after all that decides how the plant answers, and the gains also after all
that the design takes. So a new place, leader or graph finds the samples, and only designs again.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from datasync_core.errors import InputError
from datasync_core.gains_file import gains_for, write_gains
from datasync_core.model.fleet import Fleet, Follower
from datasync_core.model.gains import Design, Gains
from datasync_core.model.samples import Samples
from datasync_core.run.local import state_folder

# Refusals for which the task is to blame. Another experiment would end in the same.
_TASK_CAUSES = ("settling_time", "delay_margin", "margins")

# Release 1 kept gains alone, and named them after the repr of these fields.
_RELEASE_1 = {
    "Follower": "name C offset D m q input_limits data design experiment robot",
    "DesignOptions": "noise_bound internal_model affine input_delay state_weight input_weight "
    "confidence",
    "ExperimentOptions": "mode amplitude state_bound episode_length gain max_samples duration "
    "radius",
    "Robot": "kind odom cmd_vel odom_type stamped max_speed max_turn_rate max_acceleration "
    "max_turn_acceleration lookahead origin base_frame",
    "Plant": "A B E x0 bias process_noise measurement_noise experiment_disturbance disturbance "
    "disturbance_noise",
    "SimBase": "lag gain delay noise",
}


@dataclass(frozen=True)
class SavedState:
    """The files of one follower. Any of them may be missing."""

    name: str
    samples: Path
    gains: Path
    older_gains: tuple[Path, ...]

    def known_design(self, fleet: Fleet) -> tuple[Path, Design] | None:
        """Saved gains that still suit the fleet, and where they were."""
        for path in (self.gains, *(() if self.samples.exists() else self.older_gains)):
            with suppress(InputError):  # missing, damaged or outdated
                return path, gains_for(fleet, path, [self.name]).followers[self.name]
        return None

    def keep(self, gains: Gains, new_samples: Samples | None) -> None:
        """New samples replace all that was learned before, even if they are refused."""
        from datasync_core.logs.text_log import write_samples

        design = gains.followers[self.name]
        for path in self.samples.parent.glob(f"{self.samples.stem}-*.json"):
            path.unlink(missing_ok=True)
        if new_samples is not None:
            for path in (self.samples, *self.older_gains):
                path.unlink(missing_ok=True)
            if not needs_other_data(design):
                write_samples(self.samples, new_samples)
        if design.controller is not None:
            write_gains(self.gains, gains)


def needs_other_data(design: Design) -> bool:
    return design.controller is None and design.details.get("cause") not in _TASK_CAUSES


def saved_state(fleet: Fleet, name: str) -> SavedState:
    follower, folder = fleet.followers[name], state_folder() / fleet.name
    plant = (_identity(follower), follower.experiment, fleet.plants.get(name), fleet.period)
    stem = f"{name}-{_digest(repr(_given(plant)))}"
    task = _digest(repr(_given((follower, follower.design.given_delay, fleet.leader))))
    older = tuple(folder / f"{name}-{_digest(text)}.json" for text in _as_release_1(fleet, name))
    return SavedState(name, folder / f"{stem}.csv", folder / f"{stem}-{task}.json", older)


def _identity(follower: Follower) -> tuple[Any, ...]:
    if (robot := follower.robot) is not None:
        return robot.kind, robot.lookahead, robot.odom, robot.cmd_vel
    return follower.C, follower.D, follower.m, follower.q, follower.input_limits


def _given(value: Any) -> Any:
    """Plain values, without fields at their defaults: so a release may add more."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return [_given(each) for each in value]
    if not is_dataclass(value):
        return value
    pairs = ((f.name, _given(getattr(value, f.name)), _given(f.default)) for f in fields(value))
    return {name: given for name, given, default in pairs if given != default}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _as_release_1(fleet: Fleet, name: str) -> Iterator[str]:
    """What release 1 may have made of the follower's entry. Some of its defaults differed."""
    follower = fleet.followers[name]
    design = follower.design
    if design.settling_time is not None or design.delay_margin is not None:
        return
    experiment = replace(follower.experiment, duration=follower.experiment.duration or 40.0)
    for delay in (None, 0) if design.given_delay is None else (design.given_delay,):
        options = replace(design, affine=bool(design.affine), input_delay=delay)
        entry = _old_repr(replace(follower, design=options, experiment=experiment))
        yield f"({entry}, {_old_repr(fleet.plants.get(name))}, {fleet.period!r})"


def _old_repr(value: Any) -> str:
    kind = type(value).__name__
    if kind not in _RELEASE_1:
        return repr(value)
    parts = (f"{name}={_old_repr(getattr(value, name))}" for name in _RELEASE_1[kind].split())
    return f"{kind}({', '.join(parts)})"
