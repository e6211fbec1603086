"""The one decoder and the one writer."""

import os

import pytest

from datasync_core.files import write_atomically
from datasync_core.text import read_text
from support.input_files import refusal


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "gains.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), write_atomically(path) as file:
        file.write("new")
        file.flush()
        assert path.read_text() == "old"
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_links_and_permissions_and_makes_folders(tmp_path):
    target, link = tmp_path / "new/folder/file", tmp_path / "link"
    with write_atomically(target) as file:
        file.write("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with write_atomically(link) as file:
        file.write("é\n")
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"\xc3\xa9\n", 0o640)


@pytest.mark.parametrize("name", [".", "file/below"])
def test_a_place_that_cannot_be_written_is_bad_input(tmp_path, name):
    (tmp_path / "file").touch()

    def write():
        with write_atomically(tmp_path / name) as file:
            file.write("text")

    assert "cannot be written" in refusal(write).cause


@pytest.mark.parametrize(
    ("raw", "encoding", "text"),
    [
        ("é °C".encode() + b" \xb5m", None, "é °C µm"),
        ("высота".encode("cp1251"), "cp1251", "высота"),
        ("высота".encode("utf-8-sig"), "cp1251", "высота"),
        (b"\x1b[32mok\x1b[0m\r\r\n\x1a", None, "ok\n"),
        (b"a\x00b, and more text", None, "a\ufffdb, and more text"),
    ],
)
def test_decoding(tmp_path, raw, encoding, text):
    (tmp_path / "file").write_bytes(raw)
    assert read_text(tmp_path / "file", encoding=encoding) == text


@pytest.mark.parametrize(
    ("raw", "encoding", "cause"),
    [
        (b"PK\x03\x04", None, "workbook"),
        (bytes(range(256)), None, "binary"),
        ("text".encode("utf-16")[:-1], None, "not valid utf-16"),
        (b"text", "martian", "not a known text encoding"),
    ],
)
def test_what_is_not_text(tmp_path, raw, encoding, cause):
    (tmp_path / "file").write_bytes(raw)
    assert cause in refusal(read_text, tmp_path / "file", encoding=encoding).cause


def test_a_pipe_is_refused_instead_of_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in refusal(read_text, tmp_path / "pipe").cause
