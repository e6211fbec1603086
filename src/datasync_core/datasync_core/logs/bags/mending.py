"""A whole copy of a bag that lacks its index or metadata, for tools that insist on them."""

from __future__ import annotations

import itertools
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from datasync_core.errors import InputError
from datasync_core.files import first_free
from datasync_core.logs.bags.layout import METADATA_FILE
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.storage import ROS1, BagChannel
from datasync_core.logs.bags.writer import BagWriter


def is_whole(bag: Bag) -> bool:
    """Whether a bag has its metadata, and reading all of it shows no damage."""
    for _ in bag.rows():
        pass
    folder = bag.path if bag.path.is_dir() else bag.path.parent
    return not bag.warnings and (folder / METADATA_FILE).is_file()


def mend(bag: Bag) -> Path:
    """Write every whole message to a new MCAP bag beside this one, which is only read."""
    if any(each.serialization == ROS1 for topic in bag.topics for each in bag.channels(topic)):
        raise InputError("is a ROS 1 bag: mend a copy of it with `rosbag reindex`", file=bag.path)
    target = _free_name(bag.path.resolve())
    try:
        # Under another name until it is complete, so that no half of a bag is left behind.
        with tempfile.TemporaryDirectory(prefix=".mending-", dir=target.parent) as scratch:
            _copy(bag, Path(scratch) / target.name)
            (Path(scratch) / target.name).rename(target)
    except OSError as error:
        cause = f"cannot be written: {error.strerror or error}; copy the bag to another disk first"
        raise InputError(cause, file=target) from None
    return target


def _free_name(path: Path) -> Path:
    # A file in a folder of its bag's other files gets a folder within, which readers ignore.
    stem = path.name if path.is_dir() else path.name.partition(".")[0]
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    return first_free(path.with_name(f"{stem}_mended{ending}") for ending in endings)


def _copy(bag: Bag, folder: Path) -> None:
    troubles: list[str] = []
    defined = cache(partial(_defined, bag))
    with BagWriter(folder, troubles.append, lossless=True) as writer:
        for channel, ns, data in bag.rows():
            writer.add_channel(channel, defined(channel))
            writer.write(channel, ns, data)
    if troubles:
        raise OSError(troubles[0].removeprefix(f"{folder}: "))


def _defined(bag: Bag, channel: BagChannel) -> BagChannel:
    """Return the channel with its type's definition, which Humble's databases lack."""
    if not channel.definition.strip():
        with suppress(InputError):
            store = bag.typestore(channel.topic, channel)
            text, _ = store.generate_msgdef(channel.type, ros_version=2)
            return BagChannel(channel.topic, channel.type, text, qos=channel.qos)
    return channel
