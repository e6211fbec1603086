"""The charts of inputs against their limits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from datasync_core.model.fleet import Robot
from datasync_core.results.report.bundle import MOST_CHANNELS, OFF_SCALE, Bundle, gather
from datasync_core.results.report.cast import Cast
from datasync_core.results.report.chart import DASHES, DOTS, INK, Chart, Key, Panel
from datasync_core.results.report.series import view
from datasync_core.results.report.wording import clip, number, percent

Owners = dict[float, list[str]]  # for each value of a limit, the followers that have it

_LINES = {"dashed": DASHES, "dotted": DOTS}
_FEW_LIMITS = 4


def input_panels(cast: Cast) -> list[Panel]:
    """The robots' speed, then each input of the other followers."""
    followers = cast.record.fleet.followers
    sizes = {name: track.u.shape[1] for name, track in cast.record.tracks.items()}
    robots = {name: robot for name, m in sizes.items() if m and (robot := followers[name].robot)}
    panels = _speed_panels(cast, robots)
    for index in range(MOST_CHANNELS):
        names = [name for name, m in sizes.items() if index < m and name not in robots]
        panels += _input_panels(cast, names, index)
    return panels


def _input_panels(cast: Cast, names: Sequence[str], index: int) -> list[Panel]:
    tracks, followers = cast.record.tracks, cast.record.fleet.followers
    owners: Owners = {}
    saturated: dict[str, int] = {}
    for name in names:
        if (bounds := followers[name].input_limits) is not None:
            # One value may stand for every input.
            low, high = (float(np.take(each, index, mode="clip")) for each in bounds)
            u = tracks[name].u[:, index]
            saturated[name] = int(np.count_nonzero((u <= low) | (u >= high)))
            for limit in filter(math.isfinite, (low, high)):
                owners.setdefault(limit, []).append(name)
    note = "No limit was reached." if owners else "No limits are set."
    if any(saturated.values()):
        worst = max(saturated, key=saturated.__getitem__)
        share = percent(saturated[worst] / len(cast.t))
        note = f"Longest at a limit: {clip(worst)}, for {share} of the steps."
    inputs = gather(cast, names, lambda name: tracks[name].u[:, index])
    limits = {Key("limit", INK, "dashed"): owners}
    return _panels(inputs, f"input-{index + 1}", f"u{index + 1}", limits, note)


def _speed_panels(cast: Cast, robots: Mapping[str, Robot]) -> list[Panel]:
    straight: Owners = {}
    turning: Owners = {}
    for name, robot in robots.items():
        straight.setdefault(robot.max_speed, []).append(name)
        if robot.lookahead:
            fastest = math.hypot(robot.max_speed, robot.lookahead * robot.max_turn_rate)
            turning.setdefault(fastest, []).append(name)
    speeds = gather(cast, robots, lambda name: np.hypot(*cast.record.tracks[name].u.T))
    limits = {
        Key("max_speed", INK, "dashed"): straight,
        Key("limit when turning", INK, "dotted"): turning,
    }
    note = "The controlled point lies ahead of the axle, so turning adds to its speed."
    return _panels(speeds, "speed", "Commanded speed (m/s)", limits, note if turning else "")


def _panels(
    inputs: Bundle, name: str, title: str, limits: Mapping[Key, Owners], note: str
) -> list[Panel]:
    if inputs.empty:
        return []
    lines = {key: _limit_colours(owners, inputs.colours) for key, owners in limits.items()}
    levels = [level for colours in lines.values() for level in colours]
    panels = []
    for part_name, heading, part in inputs.stretches(name, title):
        chart = Chart(part.span, view(part.essential(), [0.0, *levels]))
        part.draw(chart)
        shown = {
            (key, level): chart.level(level, colour, _LINES[key.shape])
            for key, colours in lines.items()
            for level, colour in colours.items()
        }
        keys = part.keys() + list(dict.fromkeys(key for (key, _), seen in shown.items() if seen))
        notes = [note] if part is inputs else []
        if beyond := sorted({level for (_, level), seen in shown.items() if not seen}):
            notes.append(f"Limits beyond the scale: {', '.join(map(number, beyond))}.")
        if chart.overflows:
            notes.append(OFF_SCALE)
        panels.append(Panel(part_name, heading, chart.svg(part_name), tuple(keys), " ".join(notes)))
    return panels


def _limit_colours(owners: Owners, colours: Mapping[str, str]) -> dict[float, str]:
    """A limit takes its follower's colour, or black if several share it. Among many limits, only
    those of the coloured followers are drawn."""
    if len(owners) > _FEW_LIMITS:
        owners = {level: [n for n in names if n in colours] for level, names in owners.items()}
    return {
        level: colours.get(names[0], INK) if len(names) == 1 else INK
        for level, names in owners.items()
        if names
    }
