"""Bytes to text and text to numbers, for every file that people write or export."""

from __future__ import annotations

import codecs
import difflib
import re
import stat
import unicodedata
from collections.abc import Iterable
from itertools import islice
from os import PathLike
from pathlib import Path

from datasync_core.errors import InputError

MAX_BYTES = 512 * 2**20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook; save it as plain text or CSV",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document; save it as plain text or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"{\\rtf": "rich text; save it as plain text",
}
_CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_COLOUR = re.compile(r"\x1b\[[0-9;]{0,30}[mK]")  # in output that was captured from a terminal
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)  # around text copied from Markdown
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_LOOKALIKES = {
    "\r\n": "\n",
    "\r": "\n",
    "\f": "",
    "\ufeff": "",
    "\u200b": "",
    "\u00a0": " ",
    "\u202f": " ",
    "\u2009": " ",
}
_DECIMAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_SIGNS = str.maketrans("\u2212\u2013\uff0d\uff0b\uff0e", "---+.")


def read_text(
    path: str | PathLike[str], *, encoding: str | None = None, max_bytes: int = MAX_BYTES
) -> str:
    """Decode a file, with plain newlines and spaces.

    A byte-order mark decides, then `encoding`. Otherwise the file is UTF-16 if every other byte
    is zero, or else UTF-8, with Windows-1252 for the bytes that are not valid as such.
    """
    raw = _read_bytes(Path(path), max_bytes)
    for magic, what in _NOT_TEXT.items():
        if raw.startswith(magic):
            raise InputError(f"this file is {what}", file=path)
    codec = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    codec = codec or _unmarked_utf16(raw)
    try:
        text = raw.decode(codec) if codec else _utf8_or_legacy(raw)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(codec or "utf-8", "replace").count("\n") + 1
        raise InputError(
            f"the text is not valid {codec}; save the file as UTF-8", file=path, line=line
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{quoted(codec)} is not a known text encoding", file=path) from None
    text = text.replace("\r\r\n", "\n").rstrip("\x1a")  # what old Windows programs leave behind
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    text = _COLOUR.sub("", text)
    if "```" in text:
        text = _FENCE.sub("", text)
    if len(_CONTROL.findall(text[:4096])) > 4 + len(text[:4096]) / 50:
        raise InputError("this is a binary file; expected text", file=path)
    # A stray one harms nothing in a comment or an unused column, and is reported anywhere else.
    return _CONTROL.sub("\ufffd", text)


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        info = path.stat()
        if stat.S_ISDIR(info.st_mode):
            raise InputError("this is a folder; expected a file", file=path)
        if not stat.S_ISREG(info.st_mode):  # opening a pipe or a device could block for ever
            raise InputError("this is not a regular file", file=path)
        if info.st_size > max_bytes:
            raise InputError(f"the file is over the limit of {max_bytes >> 20} MB", file=path)
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("no such file", file=path) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {cause}", file=path) from None


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _utf8_or_legacy(raw: bytes) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and punctuation are the same in all code pages. A wrong guess can only garble a
        # name, which then matches nothing and is reported.
        return _STRAY_BYTES.sub(
            lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
            raw.decode("utf-8", "surrogateescape"),
        )


def plain_number(text: str) -> float | None:
    """The value of a decimal numeral; None for the rest of what `float` takes, such as `nan`."""
    text = text.strip().translate(_SIGNS)
    return float(text) if _DECIMAL.fullmatch(text) else None


def folded(name: str) -> str:
    """A name as compared: without regard to case, spacing or Unicode form."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    shown = repr(value)
    return shown if len(shown) <= 60 else shown[:57] + "..."


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listed(names: Iterable[str], most: int = 12) -> str:
    everything = [name if name.isprintable() and len(name) < 99 else quoted(name) for name in names]
    rest = len(everything) - most
    return ", ".join(everything[:most]) + (f" and {rest} more" if rest > 0 else "")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`; did you mean 'x'?` for the nearest choice, or nothing if none is near."""
    by_fold = {folded(choice)[:100]: choice for choice in islice(choices, 20_000)}
    near = difflib.get_close_matches(folded(word)[:100], by_fold, n=1, cutoff=0.5)
    return f"; did you mean {quoted(by_fold[near[0]])}?" if near else ""
