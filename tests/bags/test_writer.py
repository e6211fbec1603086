import gc
import os
import shutil
import subprocess
import sys
import textwrap
import threading
import tracemalloc

import pytest
from mcap.reader import NonSeekingReader, make_reader
from mcap.records import Chunk, MessageIndex
from mcap.stream_reader import StreamReader, get_chunk_data_stream
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from ruamel.yaml import YAML

from datasync_core.logs.bags import writer as writer_module
from datasync_core.logs.bags.reader import Bag
from datasync_core.logs.bags.storage import BagChannel, full_definition
from datasync_core.logs.bags.writer import BagWriter, McapWriter
from support.bags import (
    INTERFACES,
    counter_rows,
    definition,
    message,
    numbers,
    rows_of,
    write_ours,
)

MATRIX = {"rows": 1, "columns": 2, "data": [0.1, -1e300]}


def counter(folder, warnings, **options) -> BagWriter:
    writer = BagWriter(folder, warnings.append, **options)
    writer.add_topic("/n", "std_msgs/msg/Int64", "int64 data")
    return writer


def count(writer, amount, first=0):
    for topic, _, ns, data in counter_rows(amount, first):
        writer.write(topic, ns, data)


@pytest.fixture
def ours(tmp_path):
    """One message of each of our types, and gains with content."""
    timeline = [
        (f"/t/{path.stem}", 0, message(f"datasync_interfaces/{path.stem}"))
        for path in INTERFACES.glob("*.msg")
    ]
    gains = message("datasync_interfaces/Gains", reason="größer", memory=[MATRIX, MATRIX])
    return write_ours(tmp_path / "bag", rows_of([*timeline, ("/gains", 1, gains)]))


def check_decoded(messages):
    assert len(messages) == len(list(INTERFACES.glob("*.msg"))) + 1
    assert messages[-1].reason == "größer"
    assert list(messages[-1].memory[1].data) == MATRIX["data"]


@pytest.mark.parametrize("part", ["", "bag_0.mcap"])
def test_rosbags_decodes_our_bag_alone(ours, part):
    with AnyReader([ours / part]) as reader:
        check_decoded([reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()])
        assert reader.duration == 10**9 + 1


@pytest.mark.parametrize("open_reader", [make_reader, NonSeekingReader])
def test_mcap_decodes_our_bag_alone(ours, open_reader):
    with open(ours / "bag_0.mcap", "rb") as file:
        reader = open_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        check_decoded([item.decoded_message for item in reader.iter_decoded_messages()])


def test_message_indexes_point_at_their_messages(ours):
    indexed = 0
    with open(ours / "bag_0.mcap", "rb") as file:
        for record in StreamReader(file, emit_chunks=True).records:
            if isinstance(record, Chunk):
                stream, size = get_chunk_data_stream(record)
                content = stream.read(size)
            elif isinstance(record, MessageIndex):
                for ns, at in record.records:
                    assert content[at] == 5
                    assert int.from_bytes(content[at + 9 : at + 11], "little") == record.channel_id
                    assert int.from_bytes(content[at + 15 : at + 23], "little") == ns
                    indexed += 1
    assert indexed == sum(topic.count for topic in Bag(ours).topics.values())


def test_metadata_is_humbles_and_notes_latched_topics(tmp_path):
    folder = tmp_path / 'a "bag": #1'
    with counter(folder, []) as writer:
        count(writer, 3)
        writer.add_topic("/late", "std_msgs/msg/Int64", "int64 data", latched=True)
        writer.write("/late", *counter_rows(1)[0][2:])
    info = YAML(typ="safe").load(folder / "metadata.yaml")["rosbag2_bagfile_information"]
    assert info["version"] == 5
    assert info["files"][0]["message_count"] == info["message_count"] == 4
    assert info["duration"] == {"nanoseconds": 20_000_000}
    file = folder / info["relative_file_paths"][0]
    with open(file, "rb") as handle:
        (embedded,) = make_reader(handle).iter_metadata()
    assert YAML(typ="safe").load(embedded.metadata["serialized_metadata"]) == info
    for path in (folder, file):
        with AnyReader([path]) as reader:
            offered = {c.topic: c.ext.offered_qos_profiles for c in reader.connections}
            assert len(list(reader.messages())) == 4
        assert offered["/n"] == []
        assert offered["/late"][0].durability == QosDurability.TRANSIENT_LOCAL


def test_a_bag_without_topics_is_still_valid(tmp_path):
    BagWriter(tmp_path / "bag", pytest.fail).close()
    with open(tmp_path / "bag/bag_0.mcap", "rb") as file:
        assert make_reader(file).get_summary().statistics.message_count == 0


def test_a_definition_holds_each_used_type_once():
    texts = {
        "a/msg/Top": "# Comment first\nLeaf[] one\nb/Other two # Note\nint8 CONSTANT=1\n",
        "a/msg/Leaf": "string<=3 s",
        "b/msg/Other": "  a/Leaf[<=2] again\nLeaf own",
        "b/msg/Leaf": "",
    }
    lines = full_definition("a/msg/Top", texts.__getitem__).splitlines()
    assert [line for line in lines if line.startswith("MSG")] == [
        "MSG: a/Leaf",
        "MSG: b/Other",
        "MSG: b/Leaf",
    ]
    assert definition("datasync_interfaces/msg/Status").count("MSG: ") == 2


@pytest.fixture
def stalled_disk(monkeypatch):
    """Events: the disk has been asked to write; it may go on."""
    asked, go, pwrite = threading.Event(), threading.Event(), os.pwrite

    def slow(*arguments):
        asked.set()
        go.wait()
        return pwrite(*arguments)

    monkeypatch.setattr(os, "pwrite", slow)
    yield asked, go
    go.set()


def test_a_stalled_disk_drops_counts_and_warns_once(tmp_path, stalled_disk):
    asked, go = stalled_disk
    warnings = []
    writer = counter(tmp_path / "bag", warnings, queue_bytes=10_000)
    writer.add_topic("/latched", "std_msgs/msg/Int64", "int64 data", latched=True)
    count(writer, 1)
    asked.wait()
    count(writer, 999, first=1)
    writer.write("/latched", *counter_rows(1, first=7)[0][2:])
    assert len(warnings) == 1 and "too slow" in warnings[0]
    go.set()
    writer.close()
    bag = Bag(tmp_path / "bag")
    assert 900 < writer.dropped < 999
    assert numbers(bag) == list(range(1000 - writer.dropped))
    assert numbers(bag, "/latched") == [7]
    assert f"{writer.dropped} messages are missing" in warnings[1]


def test_lossless_waits_for_the_disk(tmp_path, stalled_disk):
    asked, go = stalled_disk
    warnings = []
    writer = counter(tmp_path / "bag", warnings, queue_bytes=10_000, lossless=True)
    producer = threading.Thread(target=count, args=(writer, 1000))
    producer.start()
    asked.wait()
    assert producer.is_alive()
    go.set()
    producer.join()
    writer.close()
    assert numbers(Bag(tmp_path / "bag")) == list(range(1000))
    assert not warnings


def test_a_backlog_is_cut_into_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(writer_module, "CHUNK_BYTES", 1000)
    folder = write_ours(tmp_path / "bag", counter_rows(500))
    with open(folder / "bag_0.mcap", "rb") as file:
        sizes = [c.uncompressed_size for c in make_reader(file).get_summary().chunk_indexes]
    assert max(sizes) < 2000
    assert numbers(Bag(folder)) == list(range(500))


def test_the_index_takes_no_memory(tmp_path):
    file = McapWriter(tmp_path / "long.mcap")
    for number in range(50):
        file.add_channel(BagChannel(f"/t{number}", "std_msgs/msg/Empty"))

    def memory_after(chunks):
        for k in range(chunks):
            file.add_chunk([(number, k, b"\0\1\0\0\0") for number in range(1, 51)])
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = memory_after(10), memory_after(150)
    finally:
        tracemalloc.stop()
    file.finish("")
    assert late - early < 20_000  # the index is 90,000 bytes by now
    with open(file.path, "rb") as handle:
        assert len(make_reader(handle).get_summary().chunk_indexes) == 160


def test_an_existing_bag_is_left_alone(tmp_path):
    folder = write_ours(tmp_path / "bag", counter_rows(3))
    warnings = []
    with counter(folder, warnings, lossless=True, queue_bytes=1000) as writer:
        count(writer, 50)
    assert "nothing is recorded" in warnings[0]
    assert numbers(Bag(folder)) == [0, 1, 2]


def test_closing_twice_and_writing_afterwards_do_nothing(tmp_path):
    with counter(tmp_path / "bag", []) as writer:
        count(writer, 2)
    count(writer, 2)
    writer.close()
    assert numbers(Bag(tmp_path / "bag")) == [0, 1]


def recorder(body: str, *options: str) -> list[str]:
    """A process with `writer`, and `send(k)` for a message that does not compress."""
    start = f"""
        import os, resource, struct, sys
        from datasync_core.logs.bags.writer import BagWriter
        def warn(text):
            print(text, flush=True)
        writer = BagWriter(sys.argv[1], warn, {", ".join(options)})
        writer.add_topic("/n", "test/msg/N", "int64 data\\nuint8[992] noise")
        def send(k):
            writer.write("/n", k, b"\\0\\1\\0\\0" + struct.pack("<q", k) + os.urandom(992))
    """
    return [sys.executable, "-c", textwrap.dedent(start) + textwrap.dedent(body)]


def test_a_kill_after_traffic_has_gone_quiet_loses_nothing(tmp_path):
    body = """
        from datasync_core.logs.bags.writer import McapWriter
        add_chunk = McapWriter.add_chunk
        def announced(self, messages):
            add_chunk(self, messages)
            if messages[-1][1] == 9:
                print("stored", flush=True)
        McapWriter.add_chunk = announced
        for k in range(10):
            send(k)
        sys.stdin.read()
    """
    command = [*recorder(body), tmp_path / "bag"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"stored\n"
        process.kill()
    bag = Bag(tmp_path / "bag")
    assert numbers(bag) == list(range(10))
    assert len(bag.warnings) == 1 and "cut short" in bag.warnings[0]


def run(command) -> str:
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_recording_goes_on_when_a_full_disk_has_room_again(tmp_path):
    body = """
        _, most = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, most))
        for k in range(500):
            send(k)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))
        for k in range(500, 600):
            send(k)
        writer.close()
    """
    said = run([*recorder(body, "lossless=True", "queue_bytes=20_000"), tmp_path / "bag"])
    bag = Bag(tmp_path / "bag")
    kept = numbers(bag)
    assert kept[:50] == list(range(50)) and kept[-100:] == list(range(500, 600))
    assert not bag.warnings
    assert said.count("left out of the bag") == 1
    assert f"{600 - len(kept)} messages are missing" in said
    with AnyReader([tmp_path / "bag"]) as reader:
        assert len(list(reader.messages())) == len(kept)


def test_a_really_full_disk_warns_and_keeps_what_fitted(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = 'mount -t tmpfs -o size=128k none "$0" && "$@" && cp -r "$0" "$0.copy"'
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, disk]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("this user may not mount a private tmpfs")
    shutil.rmtree(tmp_path / "disk.copy")
    body = """
        for k in range(500):
            send(k)
        writer.close()
    """
    said = run([*private, *recorder(body, "lossless=True", "queue_bytes=1000"), disk / "bag"])
    assert said.count("left out of the bag: No space left") == 1
    assert "unfinished" in said
    kept = numbers(Bag(tmp_path / "disk.copy/bag"))
    assert len(kept) > 50 and kept == list(range(len(kept)))
