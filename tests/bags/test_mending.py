"""A killed recorder's bag, mended, opens in libraries that insist on an index and metadata."""

import os
import shutil
from pathlib import Path

import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from datasync_core.errors import InputError
from datasync_core.logs.bags.mending import is_whole, mend
from datasync_core.logs.bags.reader import Bag
from support.bags import counter_rows, write_db3, write_mcap
from support.command import datasync_in_process

RECORDED = Path(__file__).parents[1] / "fixtures/v1/bag"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def opened_elsewhere(folder):
    with AnyReader([folder]) as reader:
        return [(c, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]


@pytest.mark.parametrize(("command", "said"), [("report", "Report:"), ("replay", "reproduced")])
def test_a_killed_run(tmp_path, command, said):
    bag = shutil.copytree(RECORDED, tmp_path / "run/bag")
    (bag / "metadata.yaml").unlink()
    os.truncate(bag / "bag_0.mcap", (bag / "bag_0.mcap").stat().st_size - 100)
    before = contents(bag)
    output = datasync_in_process(command, "run", "--mend", cwd=tmp_path)
    assert "bag_mended" in output and said in output
    assert contents(bag) == before
    mended = tmp_path / "run/bag_mended"
    assert list(Bag(mended).rows()) == list(Bag(RECORDED).rows()) and is_whole(Bag(mended))
    messages = opened_elsewhere(mended)
    assert len(messages) == len(list(Bag(RECORDED).rows()))
    assert all(c.ext.offered_qos_profiles for c, _ in messages if c.topic.endswith("/gains"))
    with open(mended / "bag_mended_0.mcap", "rb") as file:
        assert make_reader(file).get_summary().statistics.message_count == len(messages)


def test_a_database_of_humble_gets_definitions_and_no_copy_is_overwritten(tmp_path):
    file = write_db3(tmp_path / "drive/drive_0.db3", counter_rows(2000))
    os.truncate(file, file.stat().st_size // 2)
    first, second = mend(Bag(file.parent)), mend(Bag(file.parent))
    assert (first.name, second.name) == ("drive_mended", "drive_mended_2")
    found = [item.data for _, item in opened_elsewhere(first)]
    assert len(found) > 500 and found == list(range(len(found)))


def test_a_failed_write_leaves_nothing_behind(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    file = write_mcap(tmp_path / "a.mcap", counter_rows(20))
    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(InputError, match="No space left"):
        mend(Bag(file))
    assert os.listdir(tmp_path) == ["a.mcap"]
