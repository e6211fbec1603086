"""Twenty minutes in real time: memory, the leader's amplitude and the error must not drift."""

import tempfile
import time
from pathlib import Path

import numpy as np

from datasync_core.logs.bags.reader import Bag
from datasync_core.results.replay.recording import recorded_run
from datasync_core.results.replay.tracks import run_record
from live_fleet import PERIOD, megabytes, write_fleet
from support.processes import Jobs
from table import Row

MINUTES = 20
FOLLOWERS = 10
MINUTE = round(60 / PERIOD)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch, Jobs(Path(scratch)) as jobs:
        fleet = write_fleet(jobs.folder, FOLLOWERS, network={"loss": 0.1, "delay": 2})
        job = jobs.datasync("run", fleet, "--steps", MINUTES * MINUTE, "--out", "run")
        memory = []
        for _ in range(MINUTES):
            time.sleep(60)
            memory.append(megabytes(job))
        assert job.finish() in (0, 1), job.output
        bag = Bag(jobs.folder / "run")
        record = run_record(recorded_run(bag))
        amplitudes = [np.hypot(*x_r.v) for *_, x_r in bag.messages(["/large/leader/estimate"])]
    errors = np.abs([track.y - record.leader_y for track in record.tracks.values()])
    early, late = (np.nanmedian(errors[:, start:][:, :MINUTE]) for start in (MINUTE, -MINUTE))
    missed = sum(track.missed_steps for track in record.tracks.values()) / errors[..., 0].size
    drift = np.abs(np.subtract(amplitudes, 1)).max()
    work = f"Soak, {FOLLOWERS} followers, {MINUTES} minutes, 10 % loss"
    return [
        Row(
            f"{work}: memory",
            f"minute 2: {memory[1]:.1f} MB",
            f"minute {MINUTES}: {memory[-1]:.1f} MB",
            "within 2 %",
            memory[-1] < 1.02 * memory[1],
        ),
        Row(
            f"{work}: leader's amplitude", "1", f"off by at most {drift:.0e}", "1e-9", drift < 1e-9
        ),
        Row(
            f"{work}: median error",
            f"minute 2: {early:.0e}",
            f"minute {MINUTES}: {late:.0e}; {missed:.2%} of steps missed",
            "under 1e-9",
            max(early, late) < 1e-9,
        ),
    ]
