"""Draws the README's picture from the bag of a run.

./dev datasync run docs/images/doorway.yaml --start --steps 1600 --out doorway
./dev python docs/images/draw.py doorway
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from datasync_core.logs.bags.reader import Bag
from datasync_core.model.broadcast import Slot
from datasync_core.results.replay.recording import recorded_run
from datasync_core.results.replay.tracks import run_record
from datasync_core.results.report.chart import INK
from datasync_core.results.report.run_view import COLOURS

MOMENTS = {6: "formed up", 41: "in a column through the doorway", 73: "a wedge again"}


def draw_body(axes, pose, radius, colour):
    x, y, yaw = pose
    axes.add_patch(Circle((x, y), radius, facecolor=colour, edgecolor="white", zorder=3))
    nose = ([x, x + radius * np.cos(yaw)], [y, y + radius * np.sin(yaw)])
    axes.plot(*nose, color="white", linewidth=1.5, zorder=4)


def draw(record):
    fleet = record.fleet
    figure = Figure(figsize=(12, 5.4), layout="constrained")
    room, errors = figure.subplots(2, 1, height_ratios=[3.4, 1])
    rows = [round(seconds / fleet.period) for seconds in MOMENTS]
    t = fleet.period * np.arange(len(record.leader_y))

    for left, right, bottom, top in fleet.safety.keep_out:
        room.add_patch(Rectangle((left, bottom), right - left, top - bottom, color="#9aa3ae"))
    leader = np.column_stack([record.leader_y, record.broadcasts[:, 4 + Slot.HEADING]])
    room.plot(*record.leader_y.T, "--", color=INK, linewidth=1.2, label="leading robot", zorder=2.5)
    for row, (seconds, caption) in zip(rows, MOMENTS.items(), strict=True):
        draw_body(room, leader[row], fleet.leading_robot.radius, INK)
        middle = np.mean([track.pose[row, 0] for track in record.tracks.values()]) + 0.25
        room.text(middle, 1.8, f"{seconds} s: {caption}", ha="center", color=INK, fontsize=12)
    for (name, track), colour in zip(record.tracks.items(), COLOURS, strict=False):
        room.plot(*track.pose[:, :2].T, color=colour, linewidth=1.2, alpha=0.7, label=name)
        for row in rows:
            draw_body(room, track.pose[row], fleet.followers[name].robot.radius, colour)
        errors.plot(t, 100 * np.hypot(*(track.y - record.place(name)).T), color=colour, linewidth=1)
    room.set(aspect="equal", ylim=(-1.3, 2.05), xlabel="x (m)", ylabel="y (m)")
    room.legend(loc="lower right", ncols=5, frameon=False, handlelength=1.4, columnspacing=1)
    for step, name in record.formation_changes():
        errors.axvline(t[step], color=INK, linewidth=0.6)
        errors.text(t[step], 9, f" form {name}", va="top", color=INK)
    errors.set(xlim=(0, t[-1]), ylim=(0, 10), xlabel="time (s)", ylabel="off its\nplace (cm)")
    for axes in (room, errors):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    recorded = run_record(recorded_run(Bag(Path(sys.argv[1]) / "bag")))
    draw(recorded).savefig(Path(__file__).with_name("robots.png"), dpi=110)
