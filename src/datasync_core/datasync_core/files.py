"""Writing files so that a reader sees the old content or the new, never a part."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from datasync_core.errors import InputError


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Give a UTF-8 handle whose content replaces `path` if the block ends without an error.

    Missing folders are created, and newlines are written as they are given.
    """
    try:
        if Path(path).exists() and not Path(path).is_file():
            # Renaming over /dev/null or a pipe would destroy it. A folder fails here.
            with open(path, "w", encoding="utf-8", newline="") as handle:
                yield handle
        else:
            with _replacing(Path(os.path.realpath(path))) as replacement:
                yield replacement
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from None


@contextmanager
def _replacing(target: Path) -> Iterator[TextIO]:
    if not target.parent.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(scratch, "x", encoding="utf-8", errors="backslashreplace", newline="") as handle:
            if target.exists():
                shutil.copymode(target, scratch)
            yield handle
            handle.flush()
            os.fsync(handle.fileno())
        os.replace(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def first_free(paths: Iterable[Path]) -> Path:
    """Return the first of these paths that nothing occupies, not even a broken link."""
    return next(path for path in paths if not os.path.lexists(path))
