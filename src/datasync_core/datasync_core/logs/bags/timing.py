"""When each message of a bag was true, on one clock for all topics.

That is the time of receipt, since stamps may come from other clocks and commands often have none.
It fails in three ways, which are mended here: the recorder's clock is set back, it ticks more
slowly than messages come, or the network hands messages over in bursts.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from datasync_core.arrays import Array

MAX_DISORDER = 0.5  # seconds; a topic that goes back further was written late, or the clock was set
RESET_GAP = 3600.0  # what follows a reset is moved this far ahead, to be an episode of its own
MAX_LATENCY = 5.0  # stamps that would make a message older than this are not believed
_BURST_SHARE = 0.05  # share of messages that must come together for receive times to be suspect
_MIN_MESSAGES = 10  # messages, to judge a topic's timing by
_WINDOW = 2.0  # seconds over which the quickest message shows how the two clocks differ

_Index = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The messages of all wanted topics, in the order of the file."""

    topics: Sequence[str]
    topic: _Index  # of each message
    received: Array  # seconds
    stamp: Array  # seconds on the publisher's clock; NaN without a header


def message_times(arrivals: Arrivals, warn: Callable[[str], None]) -> Array:
    """Return each message's time in seconds, on one clock that never goes back."""
    times = np.empty(len(arrivals.received))
    latest = 0.0
    for first, end in pairwise([0, *_resets(arrivals), len(times)]):
        part = slice(first, end)
        epoch = Arrivals(
            arrivals.topics, arrivals.topic[part], arrivals.received[part], arrivals.stamp[part]
        )
        times[part] = _within_epoch(epoch, warn)
        if first:  # sorting would shuffle two stretches of the recording into each other
            warn("the recorder's clock went back; what follows counts as a new episode")
            times[part] += latest + RESET_GAP - times[first]
        latest = times[part].max(initial=latest)
    return times


def _by_topic(arrivals: Arrivals) -> list[_Index]:
    return [np.flatnonzero(arrivals.topic == number) for number in range(len(arrivals.topics))]


def _resets(arrivals: Arrivals) -> list[int]:
    """Return the index of the first message after each time that the clock was set back."""
    t = arrivals.received
    seen = [int(own[i]) for own in _by_topic(arrivals) for i in _restarts(t[own].tolist())]
    cuts = [0]
    for cut in sorted(seen):
        before = t[cuts[-1] : cut].max(initial=-np.inf) - MAX_DISORDER
        if t[cut] < before:  # or else another topic has shown this reset already
            while t[cut - 1] < before and t[cut - 1] <= t[cut]:
                cut -= 1
            cuts.append(cut)
    return cuts[1:]


def _restarts(t: list[float]) -> Iterator[int]:
    """Yield the indices at which a topic's times start over, as opposed to coming late."""
    passed: list[float] = []  # the times that advanced the topic since its last restart
    at = 0
    while at < len(t):
        end = at + 1
        if not passed or t[at] >= passed[-1]:
            passed.append(t[at])
        elif t[at] < passed[-1] - MAX_DISORDER:
            while end < len(t) and t[end - 1] - MAX_DISORDER <= t[end] <= passed[-1]:
                end += 1
            if _repeats(t[at:end], passed):
                yield at
                passed = sorted(t[at:end])
        at = end


def _repeats(run: list[float], passed: list[float]) -> bool:
    """Whether a run of earlier times is as dense as the first pass, unlike late messages."""
    if len(run) > 3 and run[0] < passed[0] - MAX_DISORDER:
        return True
    among = bisect_left(passed, max(run)) - bisect_right(passed, min(run))
    return len(run) > 1 and len(run) / 3 <= among <= 3 * len(run)


def _within_epoch(epoch: Arrivals, warn: Callable[[str], None]) -> Array:
    by_topic = dict(zip(epoch.topics, _by_topic(epoch), strict=True))
    if tick := _coarse_tick(epoch.received, list(by_topic.values())):
        return _between_ticks(epoch, by_topic, tick, warn)
    times = epoch.received.copy()
    for name, own in by_topic.items():
        if (mended := _times_from_stamps(times[own], epoch.stamp[own])) is not None:
            warn(f"{name} was received in bursts, so its header stamps give its times")
            times[own] = mended
    return times


def _coarse_tick(received: Array, by_topic: list[_Index]) -> float:
    """The step of a clock that gave one topic's messages the same time; 0 for a fine clock."""
    ties = (np.mean(np.diff(received[own]) == 0) for own in by_topic if len(own) >= _MIN_MESSAGES)
    steps = np.diff(np.unique(received))
    if max(ties, default=0.0) < _BURST_SHARE or not len(steps):
        return 0.0
    tick = float(np.median(steps))
    on_ticks = np.abs(steps / tick - np.maximum(np.rint(steps / tick), 1)) < 0.05
    return tick if on_ticks.mean() > 0.9 else 0.0


def _advances(stamp: Array) -> bool:
    if len(stamp) < _MIN_MESSAGES or np.isnan(stamp).any():
        return False
    return bool(np.mean(np.diff(stamp) > 0) > 0.9)


def _between_ticks(
    epoch: Arrivals, by_topic: dict[str, _Index], tick: float, warn: Callable[[str], None]
) -> Array:
    """Return finer times for messages that a coarse clock stamped with its last tick."""
    times = np.full(len(epoch.received), np.nan)
    for name, own in by_topic.items():
        received, stamp = epoch.received[own], epoch.stamp[own]
        if _advances(stamp):
            offset = np.quantile(received - stamp, 0.98, method="higher")
            mended = stamp + (0.0 if abs(offset) <= tick else offset)  # as a rule, the same clock
            if np.quantile(np.abs(mended - received), 0.9) <= 2 * tick:
                warn(
                    f"the recorder's clock ticked every {tick:.3g} s, so {name} is timed by stamps"
                )
                times[own] = mended
    stamped = np.flatnonzero(np.isfinite(times))
    for name, own in by_topic.items():
        if np.isnan(times[own]).any():
            warn(f"the times of {name} between the recorder's ticks of {tick:.3g} s are estimated")
            received = epoch.received[own]
            if _interleaved(own, stamped, epoch.received):
                times[own] = np.interp(own, stamped, times[stamped]).clip(received, received + tick)
            else:
                times[own] = _spread(received, tick)
    return times


def _interleaved(own: _Index, stamped: _Index, received: Array) -> bool:
    """Whether the file's order within a tick is that of arrival; converters sort it by topic."""
    after = np.searchsorted(stamped, own)
    after = after[(after > 0) & (after < len(stamped))]
    return bool(np.any(received[stamped[after - 1]] == received[stamped[after]]))


def _spread(received: Array, tick: float) -> Array:
    order = np.argsort(received, kind="stable")
    _, firsts, counts = np.unique(received[order], return_index=True, return_counts=True)
    share = (np.arange(len(order)) - firsts.repeat(counts)) / counts.repeat(counts)
    times = received.copy()
    times[order] += tick * share
    return times


def _times_from_stamps(received: Array, stamp: Array) -> Array | None:
    """Return the stamps, shifted to the quickest messages' arrival; None without bursts."""
    if not _advances(stamp):
        return None
    sent = stamp - stamp[0]
    rate = np.polyfit(sent, received, 1)[0]  # a simulation's clock may run at any pace
    sent = sent * rate
    if not rate > 0 or np.mean(np.abs(np.diff(received)) < 0.25 * np.diff(sent)) < _BURST_SHARE:
        return None
    lag = received - sent
    window = sent // _WINDOW
    order = np.lexsort((lag, window))
    quickest = order[np.diff(window[order], prepend=-np.inf) > 0]
    if len(quickest) > 2:  # the windows at the ends may hold only part of a burst
        quickest = quickest[1:-1]
    times: Array = sent + np.interp(sent, sent[quickest], lag[quickest])
    return times if np.abs(received - times).max() <= MAX_LATENCY else None
