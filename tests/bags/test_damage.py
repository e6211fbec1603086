"""Bags that are cut short or corrupt give what is whole, or bad input; nothing else."""

import random
import sqlite3
import struct
from contextlib import closing, suppress

import pytest
import zstandard
from mcap.reader import make_reader

from datasync_core.errors import InputError
from datasync_core.logs.bags.message_paths import read_signals
from datasync_core.logs.bags.reader import Bag
from support.bags import counter_rows, numbers, write_db3, write_file, write_mcap, write_ours


def replace(file, content) -> None:
    file.unlink(missing_ok=True)  # overwriting makes some file systems wait for the disk
    file.write_bytes(content)


def survivors(file, content) -> list:
    replace(file, content)
    try:
        bag = Bag(file)
    except InputError as error:
        assert "the bag is empty" in str(error)
        return []
    rows = [(ns, data) for _, ns, data in bag.raw_messages()]
    assert len(bag.warnings) == 1 and "cut short" in bag.warnings[0]
    assert len(rows) == sum(topic.count for topic in bag.topics.values())
    return rows


def blobs(sizes):
    rng = random.Random(0)
    return [("/b", "lab/msg/B", k, b"\0\1" + rng.randbytes(size)) for k, size in enumerate(sizes)]


@pytest.mark.parametrize("options", [{"use_chunking": False}, {"compression": "NONE"}], ids=str)
def test_uncompressed_mcap_cut_at_any_byte_gives_exactly_the_whole_messages(tmp_path, options):
    rows = blobs([9] * 8)
    options = options | {"schema": ("", ""), "chunk_size": 150}
    content = write_mcap(tmp_path / "a.mcap", rows, **options).read_bytes()
    for size in range(len(content)):
        whole = [(ns, data) for _, _, ns, data in rows if data in content[:size]]
        assert survivors(tmp_path / "cut.mcap", content[:size]) == whole


@pytest.mark.parametrize("compression", ["ZSTD", "LZ4"])
def test_compressed_mcap_cut_at_any_byte_gives_at_least_the_whole_chunks(tmp_path, compression):
    rows = counter_rows(10)
    file = write_mcap(tmp_path / "a.mcap", rows, compression=compression, chunk_size=150)
    content = file.read_bytes()
    with open(file, "rb") as handle:
        chunks = make_reader(handle).get_summary().chunk_indexes
    for size in range(len(content)):
        ends = [c.message_end_time for c in chunks if c.chunk_start_offset + c.chunk_length <= size]
        found = survivors(tmp_path / "cut.mcap", content[:size])
        assert found == [row[2:] for row in rows[: len(found)]]
        assert len(found) >= sum(row[2] <= max(ends, default=0) for row in rows)


@pytest.mark.parametrize("compression", ["ZSTD", "LZ4"])
def test_half_of_a_large_chunk_is_not_lost(tmp_path, compression):
    rows = blobs([1000] * 900)
    file = write_mcap(tmp_path / "a.mcap", rows, compression=compression, schema=("", ""))
    found = survivors(file, file.read_bytes()[:450_000])
    assert len(found) > 300 and found == [row[2:] for row in rows[: len(found)]]


def test_sqlite_cut_short_gives_every_row_in_whole_pages(tmp_path):
    rows = blobs([20] * 1500)  # enough for three levels of pages
    content = write_db3(tmp_path / "a.db3", rows, "page_size = 512").read_bytes()
    for size in [*range(0, 120, 7), *range(4000, len(content), 4093), len(content) - 1]:
        pages = content[: size // 512 * 512]
        whole = [(ns, data) for _, _, ns, data in rows if data in pages]
        assert survivors(tmp_path / "cut.db3", content[:size]) == whole


def test_sqlite_rows_that_span_pages_are_whole_or_absent(tmp_path):
    rows = blobs([*range(460, 490), *range(970, 1000, 3), 5000, 3, 5000])
    content = write_db3(tmp_path / "a.db3", rows, "page_size = 512").read_bytes()
    counts = []
    for size in range(256, len(content), 256):
        found = survivors(tmp_path / "cut.db3", content[:size])
        assert set(found) <= {row[2:] for row in rows} and found == sorted(found)
        counts.append(len(found))
    assert counts == sorted(counts) and counts[-1] >= len(rows) - 1


def test_salvaged_sqlite_keeps_its_definitions(tmp_path):
    rows = [("/n", "lab/msg/Count", ns, data) for _, _, ns, data in counter_rows(3)]
    file = write_db3(tmp_path / "a.db3", rows)
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            "CREATE TABLE message_definitions (id INTEGER PRIMARY KEY, a, b, c, d);"
            "INSERT INTO message_definitions "
            "VALUES (1, 'lab/msg/Count', 'ros2msg', 'int64 data', '');"
            "CREATE TABLE last (a)"
        )
    file.write_bytes(file.read_bytes()[:-1])
    assert numbers(Bag(file)) == [0, 1, 2]


def test_a_lost_sqlite_page_costs_only_its_own_rows(tmp_path):
    rows = blobs([100] * 200 + [9000] + [100] * 200)
    file = write_db3(tmp_path / "a.db3", rows)
    content = file.read_bytes()
    for lost in (rows[100][3], rows[200][3][2000:2100]):  # a page of rows, and one of a long row
        start = content.index(lost) // 4096 * 4096
        file.write_bytes(content[:start] + bytes(4096) + content[start + 4096 :])
        bag = Bag(file)
        found = [ns for _, ns, _ in bag.raw_messages()]
        assert found == sorted(set(found)) and 360 < len(found) < 401
        assert "damaged" in bag.warnings[0]


def test_a_packed_file_cut_short(tmp_path):
    rows = blobs([1000] * 600)
    packed = zstandard.compress(write_db3(tmp_path / "a.db3", rows).read_bytes())
    found = survivors(tmp_path / "cut.db3.zstd", packed[: len(packed) // 2])
    assert len(found) > 150 and found == [row[2:] for row in rows[: len(found)]]


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    file = write_mcap(tmp_path / "a.mcap", counter_rows(50), compression="NONE", chunk_size=380)
    file.write_bytes(
        file.read_bytes().replace(counter_rows(1, 25)[0][3], counter_rows(1, 99)[0][3])
    )
    bag = Bag(file)
    found = numbers(bag)
    assert len(found) >= 40 and 99 not in found and found[-1] == 49
    assert "damaged chunks" in bag.warnings[0]


def test_a_damaged_index_costs_nothing(tmp_path):
    file = write_mcap(tmp_path / "a.mcap", counter_rows(50), chunk_size=380)
    before, _, after = file.read_bytes().rpartition(b"\2\0\0\0/n")
    file.write_bytes(before + b"\2\0\0\0/m" + after)
    bag = Bag(file)
    assert numbers(bag) == list(range(50))
    assert "damaged index" in bag.warnings[0]


def test_zeros_after_a_power_cut_end_the_file(tmp_path):
    file = write_mcap(tmp_path / "a.mcap", counter_rows(50), use_chunking=False)
    end = file.read_bytes().index(counter_rows(1, 19)[0][3]) + 12
    file.write_bytes(file.read_bytes()[:end] + bytes(100_000))
    assert numbers(Bag(file)) == list(range(20))


def test_a_chunk_that_claims_to_be_huge_is_not_unpacked(tmp_path):
    file = write_mcap(tmp_path / "a.mcap", counter_rows(50), chunk_size=380)
    with open(file, "r+b") as handle:
        handle.seek(make_reader(handle).get_summary().chunk_indexes[1].chunk_start_offset + 25)
        handle.write(struct.pack("<Q", 1 << 40))
    bag = Bag(file)
    assert 40 <= len(numbers(bag)) < 50 and "512 MiB" in bag.warnings[0]


def test_messages_that_do_not_decode(tmp_path):
    rows = counter_rows(3)
    rows[1] = (*rows[1][:3], b"\0\1\0\0\7")
    bag = Bag(write_db3(tmp_path / "a.db3", rows))
    assert numbers(bag) == [0, 2] and "1 of 3 messages of /n" in bag.warnings[0]
    with pytest.raises(InputError, match="no message of /n decodes as std_msgs/msg/Int64"):
        numbers(Bag(write_db3(tmp_path / "b.db3", rows[1:2])))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "\0",
        "[" * 2000,
        "a: &a [*a]",
        "rosbag2_bagfile_information: {relative_file_paths: [[]]}",
    ],
    ids=lambda text: repr(text[:10]),
)
def test_damaged_metadata_is_ignored(tmp_path, text):
    folder = write_ours(tmp_path / "bag", counter_rows(3))
    (folder / "metadata.yaml").write_text(text)
    bag = Bag(folder)
    assert numbers(bag) == [0, 1, 2] and "metadata.yaml is damaged" in bag.warnings[0]


def mutated(content: bytes, rng: random.Random) -> bytes:
    data = bytearray(content)
    filled = [at for at, byte in enumerate(content) if byte]
    for _ in range(rng.choice([1, 1, 3, 20])):
        at = rng.choice(filled) + rng.randrange(4)
        new = rng.choice([rng.randbytes(1), rng.randbytes(1), b"\xff" * 8, bytes(8), b"\1"])
        data[at : at + len(new)] = new
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.2 else data)


WRITERS = {
    "a.db3": lambda path, rows: write_db3(path, rows, "page_size = 512"),
    "zstd.mcap": write_file,
    "lz4.mcap": lambda path, rows: write_mcap(path, rows, compression="LZ4", enable_crcs=False),
    "raw.mcap": lambda path, rows: write_mcap(path, rows, compression="NONE", enable_crcs=False),
    "flat.mcap": lambda path, rows: write_mcap(path, rows, use_chunking=False, enable_crcs=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_corrupt_bags_give_signals_or_bad_input(tmp_path, name, rounds=200):
    long = [("/long", "std_msgs/msg/String", 5, b"\0\1\0\0\xe9\3\0\0" + b"a" * 1000 + b"\0")]
    file = WRITERS[name](tmp_path / name, counter_rows(30) + long)
    content, read = file.read_bytes(), 0
    for seed in range(rounds):
        replace(file, mutated(content, random.Random(seed)))
        with suppress(InputError):
            bag = Bag(file)
            (signal,) = read_signals(bag, ["/n.data"])
            assert sorted(signal.t) == list(signal.t)
            read += 1
            list(bag.messages())
    assert 0 < read < rounds
