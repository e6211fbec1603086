"""A follower's samples from a bag that this product recorded, bit for bit."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.errors import InputError
from datasync_core.logs.bags.reader import Bag
from datasync_core.model.samples import Episode, Samples

VERSION = 1  # of the layout of our bags, as RunInfo states it
_TYPE = "datasync_interfaces/msg/{}".format


def run_info(bag: Bag) -> tuple[str, Any] | None:
    """The fleet's namespace (`/demo`) and its RunInfo; None if the bag has no RunInfo."""
    topics = [name for name, topic in bag.topics.items() if topic.type == _TYPE("RunInfo")]
    for topic, _, message in bag.messages(topics):
        version = getattr(message, "version", None)
        if not isinstance(version, int) or version > VERSION:
            cause = f"the bag has version {version}, and this datasync reads up to {VERSION}"
            raise InputError(f"{cause}; update datasync", file=bag.path)
        return topic.rpartition("/")[0], message
    return None


def recorded_followers(bag: Bag) -> list[str]:
    """The followers of which a bag holds samples or traces."""
    topics = [*_topics(bag, "Samples"), *_topics(bag, "Trace")]
    return sorted({topic.split("/")[-2] for topic in topics})


def recorded_samples(bag: Bag, follower_name: str) -> Samples | None:
    """Return the samples that the follower last learned from, or else the steps that it ran.

    None if the bag holds no transition of that follower.
    """
    run_info(bag)
    for kind, assemble in (("Samples", _from_blocks), ("Trace", _from_traces)):
        topics = [name for name in _topics(bag, kind) if name.split("/")[-2] == follower_name]
        if len(topics) > 1:
            cause = f"several fleets have a follower {follower_name}: {', '.join(topics)}"
            raise InputError(cause, file=bag.path)
        try:
            episodes, notes = assemble(message for _, _, message in bag.messages(topics))
        except (AttributeError, TypeError):
            cause = f"{topics[0]} lacks fields that {_TYPE(kind)} has in version {VERSION}"
            raise InputError(cause, file=bag.path) from None
        if len({(e.x.shape[1], e.u.shape[1], e.w.shape[1]) for e in episodes}) > 1:
            raise InputError(f"the sizes of x, u or w change within {topics[0]}", file=bag.path)
        if episodes:
            return Samples(tuple(episodes), notes=tuple(notes))
    return None


def _topics(bag: Bag, kind: str) -> list[str]:
    return [
        name
        for name, topic in bag.topics.items()
        if topic.type == _TYPE(kind) and topic.count and name.endswith(f"/{kind.lower()}")
    ]


def _from_blocks(messages: Iterable[Any]) -> tuple[list[Episode], list[str]]:
    begun: set[int] = set()
    current = None
    blocks: dict[tuple[int, int], Episode] = {}  # by episode and first step
    malformed = 0
    for message in messages:
        if message.recording not in begun:
            begun.add(message.recording)
            current, blocks, malformed = message.recording, {}, 0
        if message.recording != current:
            continue
        if (block := _block(message)) is None:
            malformed += 1
        elif len(block.u):
            key = message.episode, message.first
            if key not in blocks or len(blocks[key].u) <= len(block.u):
                blocks[key] = block
    episodes, gaps = _joined(blocks)
    notes = []
    if gaps or malformed:
        notes.append(
            "Part of the learner's samples is missing from the bag, so the gains can differ from"
            " those that were learned live."
        )
    return episodes, notes


def _block(message: Any) -> Episode | None:
    """Return the steps in a Samples message; None if it is malformed."""
    x, u, w = (_matrix(matrix) for matrix in (message.x, message.u, message.w))
    if x is None or u is None or w is None or message.first < 0:
        return None
    if len(x) <= 1 and not u.size:  # an episode that has only just begun
        return Episode(x, u[:0], w[:0])
    w = w if w.size else np.empty((len(u), 0))
    return Episode(x, u, w) if x.size and u.size and len(x) - 1 == len(u) == len(w) else None


def _matrix(message: Any) -> Array | None:
    if message.rows * message.columns != len(message.data):
        return None
    data = np.array(message.data, dtype=float).reshape(message.rows, message.columns)
    return data if np.isfinite(data).all() else None


def _joined(blocks: dict[tuple[int, int], Episode]) -> tuple[list[Episode], bool]:
    """Join the blocks that touch or overlap, and tell whether any are missing between."""
    runs: list[list[tuple[Array, Array, Array]]] = []
    episode, end, gaps = -1, 0, False
    for (number, first), rows in sorted(blocks.items()):
        skip = end - first
        touches = bool(runs) and number == episode and skip >= 0
        if touches and skip >= len(rows.u):
            continue
        if touches and _continues(*runs[-1][-1], rows, skip):
            runs[-1].append((rows.x[skip + 1 :], rows.u[skip:], rows.w[skip:]))
        else:
            gaps |= first > 0 or number > episode + 1
            runs.append([(rows.x, rows.u, rows.w)])
        episode, end = number, first + len(rows.u)
    return [Episode(*map(np.vstack, zip(*run, strict=True))) for run in runs], gaps


def _continues(x: Array, u: Array, w: Array, rows: Episode, skip: int) -> bool:
    alike = u.shape[1] == rows.u.shape[1] and w.shape[1] == rows.w.shape[1]
    return alike and np.array_equal(x[-1], rows.x[skip])


def _from_traces(traces: Iterable[Any]) -> tuple[list[Episode], list[str]]:
    runs: list[tuple[tuple[int, int, int], array[float], array[float], array[float]]] = []
    before, joined = None, False
    for trace in traces:
        if before and (trace.step, trace.sequence) == (before.step, before.sequence):
            continue
        if before is not None and _follows(before, trace):
            sizes = len(trace.x), len(trace.applied), len(before.w)
            if not joined or runs[-1][0] != sizes:
                runs.append((sizes, array("d", before.x), array("d"), array("d")))
            for column, row in zip(runs[-1][1:], (trace.x, trace.applied, before.w), strict=True):
                column.extend(row.tolist())
            joined = True
        else:
            joined = False
        before = trace
    episodes = [
        Episode(
            np.array(x).reshape(-1, n),
            np.array(u).reshape(-1, m),
            np.array(w).reshape(len(u) // m, q),
        )
        for (n, m, q), x, u, w in runs
    ]
    return episodes, ["The bag holds no experiment, so these are the steps that the follower ran."]


def _follows(before: Any, trace: Any) -> bool:
    """Whether two traces are one step of the plant: both measured, and the input known."""
    return bool(
        (trace.step, trace.sequence) == (before.step + 1, before.sequence + 1)
        and len(trace.x) == len(before.x) > 0
        and len(trace.applied)
        and np.isfinite(np.concatenate([before.x, before.w, trace.x, trace.applied])).all()
    )
