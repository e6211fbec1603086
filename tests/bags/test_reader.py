import gc
import os
import shutil
import sqlite3
import tempfile
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import zstandard
from mcap.writer import IndexType
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from datasync_core.bags.reader import Bag, Topic, is_bag
from datasync_core.errors import InputError
from support.bags import (
    EPOCH,
    counter_rows,
    insert_rows,
    message,
    numbers,
    rows_of,
    start_db3,
    write_db3,
    write_file,
    write_mcap,
    write_ours,
)

both_formats = pytest.mark.parametrize("ending", ["mcap", "db3"])
CUSTOM = [("/n", "lab/msg/Count", ns, data) for _, _, ns, data in counter_rows(3)]


@pytest.mark.parametrize("metadata", [True, False])
@pytest.mark.parametrize("mode", ["NONE", "FILE", "MESSAGE"])
@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_reads_what_rosbags_writes(tmp_path, storage, mode, metadata):
    writer = Writer(tmp_path / "bag", version=9, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    with writer:
        # A type that only the bag defines.
        options = {"msgdef": "int64 data", "rihs01": "RIHS01_" + "0" * 64}
        connection = writer.add_connection("/n", "lab/msg/Count", **options)
        for _, _, ns, data in counter_rows(20):
            writer.write(connection, ns, data)
    if not metadata:
        (tmp_path / "bag/metadata.yaml").unlink()
    bag = Bag(tmp_path / "bag")
    assert bag.topics == {"/n": Topic("lab/msg/Count", 20)}
    assert numbers(bag) == list(range(20))
    assert list(bag.raw_messages()) == [(t, ns, data) for t, _, ns, data in counter_rows(20)]
    assert (bag.start_ns, bag.warnings) == (EPOCH, [])


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "LZ4"},
        {"compression": "NONE", "enable_crcs": False},
        {"use_chunking": False},
        {"index_types": IndexType.CHUNK},
        {"index_types": IndexType.NONE},
        {"use_statistics": False},
        {"repeat_channels": False},
        {"repeat_schemas": False},
        {"schema": ("", "")},
    ],
    ids=str,
)
def test_reads_every_shape_of_mcap(tmp_path, options):
    rows = counter_rows(30, topic="/other") + counter_rows(30)
    bag = Bag(write_mcap(tmp_path / "a.mcap", rows, chunk_size=200, **options))
    assert bag.topics["/n"] == bag.topics["/other"] == Topic("std_msgs/msg/Int64", 30)
    assert numbers(bag) == list(range(30))
    assert not bag.warnings


@both_formats
def test_split_files_come_in_numeric_order(tmp_path, ending):
    for part in range(12):
        # Topics get other numbers in every second file.
        rows = counter_rows(part % 2, topic="/other") + counter_rows(2, first=2 * part)
        write_file(tmp_path / f"run_{part}.{ending}", rows)
    (tmp_path / f"._run_0.{ending}").write_bytes(b"attributes")
    bag = Bag(tmp_path)
    assert (numbers(bag), bag.warnings) == (list(range(24)), [])
    (tmp_path / f"run_9.{ending}").unlink()
    assert f"missing between run_8.{ending} and run_10.{ending}" in Bag(tmp_path).warnings[0]


def test_metadata_shows_missing_and_foreign_files(tmp_path):
    folder = write_ours(tmp_path / "bag", counter_rows(3))
    write_mcap(folder / "converted.mcap", counter_rows(3))
    path = folder / "metadata.yaml"
    path.write_text(path.read_text().replace('- "bag_0.mcap"', "- bag/bag_0.mcap\n    - b_1.mcap"))
    bag = Bag(folder)
    assert numbers(bag) == [0, 1, 2]
    assert "missing: b_1.mcap" in bag.warnings[0] and "left out: converted" in bag.warnings[1]


def test_a_renamed_file_is_still_found(tmp_path):
    folder = write_ours(tmp_path / "bag", counter_rows(3))
    (folder / "bag_0.mcap").rename(folder / "monday.mcap")
    assert numbers(Bag(folder)) == [0, 1, 2]


def test_a_packed_file_beside_its_unpacked_twin_counts_once(tmp_path):
    file = write_db3(tmp_path / "a_0.db3", counter_rows(3))
    (tmp_path / "a_0.db3.zstd").write_bytes(zstandard.compress(file.read_bytes()))
    assert numbers(Bag(tmp_path)) == [0, 1, 2]


def test_unpacked_files_go_with_the_bag(tmp_path, monkeypatch):
    file = write_db3(tmp_path / "a.db3", counter_rows(3))
    (packed := tmp_path / "a.db3.zstd").write_bytes(zstandard.compress(file.read_bytes()))
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    bag = Bag(packed)
    assert numbers(bag) == [0, 1, 2] and os.listdir(scratch)
    del bag
    gc.collect()
    assert not os.listdir(scratch)
    monkeypatch.setattr("datasync_core.logs.bags.compression.SPARE_DISK_BYTES", 1 << 60)
    with pytest.raises(InputError, match="no room; set TMPDIR"):
        Bag(packed)


@pytest.mark.parametrize("given", ["", "bag", "bag/metadata.yaml", "bag/bag_0.mcap"])
def test_any_path_into_a_run_folder_will_do(tmp_path, given):
    write_ours(tmp_path / "bag", counter_rows(3))
    assert is_bag(tmp_path / given) and not is_bag(tmp_path / "outputs.csv")
    assert numbers(Bag(tmp_path / given)) == [0, 1, 2]


def test_nothing_is_written_beside_a_database(tmp_path):
    folder = tmp_path / "a b?#%"
    file = write_db3(folder / "a.db3", counter_rows(3), "journal_mode = WAL")
    before = folder.stat().st_mtime_ns, file.read_bytes()
    folder.chmod(0o555)
    assert numbers(Bag(folder)) == [0, 1, 2]
    assert (folder.stat().st_mtime_ns, file.read_bytes()) == before
    folder.chmod(0o755)


def test_messages_left_in_a_write_ahead_log_are_read(tmp_path):
    with closing(start_db3(tmp_path / "live/a.db3", "journal_mode = WAL")) as database:
        insert_rows(database, counter_rows(50))
        killed = shutil.copytree(tmp_path / "live", tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    bag = Bag(killed)
    assert numbers(bag) == list(range(50))
    assert "was not closed" in bag.warnings[0]
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


@both_formats
def test_images_are_not_held_in_memory(tmp_path, ending):
    image = message("sensor_msgs/Image", data=np.zeros(1 << 18, np.uint8))
    (camera,) = rows_of([("/camera", 0, image)])
    rows = (row for count in counter_rows(120) for row in (camera, count))
    file = write_file(tmp_path / f"a.{ending}", rows)
    numbers(Bag(file))  # loads the types
    os.truncate(file, file.stat().st_size - 1)
    tracemalloc.start()
    try:
        assert numbers(Bag(file))[:100] == list(range(100))
        assert tracemalloc.get_traced_memory()[1] < 8 << 20  # of 30 MiB
    finally:
        tracemalloc.stop()


def test_a_type_that_humble_does_not_embed_comes_from_the_workspace(tmp_path, monkeypatch):
    bag = Bag(write_db3(tmp_path / "a.db3", CUSTOM + counter_rows(2, topic="/known")))
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'other'}:{tmp_path}")
    assert numbers(bag, "/known") == [0, 1]
    with pytest.raises(InputError, match=r"/n cannot be read.*lab/msg/Count.*source the workspace"):
        numbers(bag)
    (tmp_path / "share/lab/msg").mkdir(parents=True)
    (tmp_path / "share/lab/msg/Count.msg").write_text("int64 data\n")
    assert numbers(bag) == [0, 1, 2]


def test_idl_definitions(tmp_path):
    idl = "module lab { module msg { struct Count { int64 data; }; }; };"
    schema = "ros2idl", f"{'=' * 80}\nIDL: lab/msg/Count\n{idl}\n"
    assert numbers(Bag(write_mcap(tmp_path / "a.mcap", CUSTOM, schema=schema))) == [0, 1, 2]


def test_type_names_without_msg(tmp_path):
    rows = [(topic, "std_msgs/Int64", ns, data) for topic, _, ns, data in counter_rows(2)]
    assert numbers(Bag(write_db3(tmp_path / "a.db3", rows))) == [0, 1]


@pytest.mark.parametrize(
    "text",
    ["Count again", "Missing m", "string[999999999] s", "int64[0] a", "? ?", "#" * 2**21],
    ids=lambda text: text[:20],
)
def test_unusable_definitions_are_bad_input_unless_the_type_is_standard(tmp_path, text):
    with pytest.raises(InputError, match="definition of 'lab/msg/Count' is unusable"):
        numbers(Bag(write_mcap(tmp_path / "a.mcap", CUSTOM, schema=("ros2msg", text))))
    standard = write_mcap(tmp_path / "b.mcap", counter_rows(2), schema=("ros2msg", text))
    assert numbers(Bag(standard)) == [0, 1]


@both_formats
def test_an_empty_bag_is_bad_input(tmp_path, ending):
    with pytest.raises(InputError, match="the bag is empty"):
        Bag(write_file(tmp_path / f"a.{ending}", []))


def test_what_is_no_bag_is_named(tmp_path):
    (tmp_path / "old.bag").write_bytes(b"#ROSBAG V1.2\n")
    (tmp_path / "text.mcap").write_text("version https://git-lfs")
    os.mkfifo(tmp_path / "pipe.db3")
    write_ours(tmp_path / "all/monday", counter_rows(1))
    for name, cause in {
        "old.bag": "ROS 1 bag from before format 2.0",
        "text.mcap": "neither MCAP nor SQLite",
        "pipe.db3": "neither a file nor a folder",
        "nowhere": "no such bag",
        "all": "these folders in it are bags: monday",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            Bag(tmp_path / name)


def test_a_view_in_place_of_the_messages_is_not_run(tmp_path):
    file = write_db3(tmp_path / "a.db3", [])
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            "DROP TABLE messages; CREATE VIEW messages AS WITH RECURSIVE r (id) AS"
            " (SELECT 1 UNION ALL SELECT id + 1 FROM r) SELECT id, 1 topic_id, 1 timestamp FROM r"
        )
    with pytest.raises(InputError, match="empty"):
        Bag(file)
