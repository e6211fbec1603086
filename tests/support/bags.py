"""Bags for tests. Other people's are written with `rosbags`, `mcap` and `sqlite3` alone."""

import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import mcap.writer
import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from datasync_core.logs.bags.storage import full_definition
from datasync_core.logs.bags.writer import BagWriter
from support.public import public

ROOT = Path(__file__).parents[2]
INTERFACES = ROOT / "src/datasync_interfaces/msg"
EPOCH = 1_700_000_000_123_456_789


def public_bag(name: str) -> Path:
    return public(f"bags/{name}")


def our_msg(type_name: str) -> str:
    return (INTERFACES / f"{type_name.rpartition('/')[2]}.msg").read_text()


@cache
def store():
    """The standard types and ours."""
    types = get_typestore(Stores.ROS2_HUMBLE)
    for path in INTERFACES.glob("*.msg"):
        types.register(get_types_from_msg(path.read_text(), f"datasync_interfaces/msg/{path.stem}"))
    return types


@cache
def definition(type_name: str) -> str:
    if type_name.startswith("datasync_interfaces/"):
        return full_definition(type_name, our_msg)
    return store().generate_msgdef(type_name, ros_version=2)[0]


def message(type_name: str, **values):
    """A message of `package/Name`, with zeros for what is not given. Dicts fill nested ones."""
    name = type_name if "/msg/" in type_name else type_name.replace("/", "/msg/")
    fields = dict(store().fielddefs[name][1])
    assert values.keys() <= fields.keys()
    return store().types[name](**{key: _value(fields[key], values.get(key)) for key in fields})


def _value(field, given):
    kind, detail = field
    if kind == Nodetype.NAME:
        return message(detail, **(given or {}))
    if kind == Nodetype.BASE:
        return given if given is not None else "" if detail[0] == "string" else 0
    entry, length = detail
    if given is None:
        given = [None] * length if kind == Nodetype.ARRAY else []
    if isinstance(given, np.ndarray):
        return given
    items = [_value(entry, item) for item in given]
    is_number = entry[0] == Nodetype.BASE and entry[1][0] != "string"
    return np.array(items, dtype=entry[1][0]) if is_number else items


def serialised(item) -> bytes:
    return bytes(store().serialize_cdr(item, item.__msgtype__))


def rows_of(timeline) -> list[tuple[str, str, int, bytes]]:
    """(topic, seconds, message) to the rows that the writers below take."""
    return [
        (topic, item.__msgtype__, EPOCH + round(t * 1e9), serialised(item))
        for topic, t, item in timeline
    ]


def counter_rows(count: int, first: int = 0, topic: str = "/n"):
    """Message k holds k, at k / 100 seconds."""
    numbers = range(first, first + count)
    return rows_of((topic, k / 100, message("std_msgs/Int64", data=k)) for k in numbers)


def numbers(bag, topic: str = "/n") -> list[int]:
    return [item.data for _, _, item in bag.messages([topic])]


def write_ours(folder: Path, rows) -> Path:
    warnings = []
    with BagWriter(folder, warnings.append, lossless=True) as writer:
        for topic, type_name, ns, data in rows:
            writer.add_topic(topic, type_name, definition(type_name))
            writer.write(topic, ns, data)
    assert not warnings
    return folder


def write_mcap(path: Path, rows, *, schema=None, compression="ZSTD", **options) -> Path:
    """`schema`, a language and a text, stands in for the definition of every type."""
    path.parent.mkdir(exist_ok=True)
    with open(path, "wb") as file:
        kind = mcap.writer.CompressionType[compression]
        writer = mcap.writer.Writer(file, compression=kind, **options)
        writer.start("ros2")
        channels = {}
        for topic, type_name, ns, data in rows:
            if (topic, type_name) not in channels:
                language, text = schema or ("ros2msg", definition(type_name))
                number = writer.register_schema(type_name, language, text.encode())
                channels[topic, type_name] = writer.register_channel(topic, "cdr", number)
            writer.add_message(channels[topic, type_name], ns, data, ns)
        writer.finish()
    return path


def start_db3(path: Path, *pragmas: str) -> sqlite3.Connection:
    """Humble's tables, which have no place for definitions."""
    path.parent.mkdir(exist_ok=True)
    database = sqlite3.connect(path)
    for pragma in ("synchronous = OFF", *pragmas):
        database.execute(f"PRAGMA {pragma}")
    database.executescript(
        """
        CREATE TABLE topics (id INTEGER PRIMARY KEY, name TEXT UNIQUE, type TEXT,
                             serialization_format TEXT, offered_qos_profiles TEXT);
        CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                               data BLOB);
        CREATE INDEX timestamp_idx ON messages (timestamp);
        """
    )
    return database


def insert_rows(database: sqlite3.Connection, rows) -> None:
    """A row without data only declares its topic."""
    for topic, type_name, ns, data in rows:
        query = "INSERT OR IGNORE INTO topics VALUES (NULL, ?, ?, 'cdr', '')"
        database.execute(query, (topic, type_name))
        if data is not None:
            query = "INSERT INTO messages SELECT NULL, id, ?, ? FROM topics WHERE name = ?"
            database.execute(query, (ns, data, topic))
    database.commit()


def write_db3(path: Path, rows, *pragmas: str) -> Path:
    with closing(start_db3(path, *pragmas)) as database:
        insert_rows(database, rows)
    return path


def write_file(path: Path, rows) -> Path:
    """In the storage format that the name ends with."""
    return (write_mcap if path.suffix == ".mcap" else write_db3)(path, rows)
