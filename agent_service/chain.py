"""A file of JSON lines that only grows, each line with the SHA-256 of the one before."""

import codecs
import hashlib
import json
import mmap
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path
from typing import Any

from dnadmm.base.files import sync_folder
from dnadmm.base.locks import lock

FORMAT = 1
FIRST_HASH = "0" * 64  # stands for the line before the first

_LOCK_SECONDS = 10.0  # the holder may be frozen
_KEPT_OF_TORN = 200  # bytes


def append(path: Path, entry: Mapping[str, object]) -> str:
    """Add an entry, and return its line's hash once it is on the disk, or raise `OSError`.

    Several processes can share a file.
    """
    with path.open("a+b", buffering=0) as file:
        if not lock(file.fileno(), _LOCK_SECONDS):
            raise TimeoutError(0, "another process keeps it locked")
        last = _repair_tail(file)
        if not last:
            sync_folder(path.parent)  # first, so that a file with a line in it never loses its name
        line = _encode_line(last, entry)
        _write(file, line)
    return _hash(line)


def _repair_tail(file: FileIO) -> bytes:
    """Make the file end in a whole line after a crash, and return that line, or b"" for an empty file."""
    last, rest = _tail(file)
    if not rest:
        return last
    if _parse(rest):  # it lacks only its newline
        _write(file, b"\n")
        return rest
    # A crash cut the line short, so what it was to announce never happened. A note takes its place.
    file.truncate(file.seek(0, os.SEEK_END) - len(rest))
    began = rest[:_KEPT_OF_TORN].decode(errors="replace")
    note = _encode_line(last, {"event": "torn", "bytes": len(rest), "began": began})
    _write(file, note)
    return note


@dataclass(frozen=True)
class ChainLine:
    """This is one line of the file as it was read back, with what checking it found."""

    number: int
    entry: dict[str, Any] | None  # None if it is not a line of a chain
    hash: str
    follows: bool  # whether it has the hash of the line before
    torn: bool  # whether it is the last line, and was cut short


def read(path: Path) -> Iterator[ChainLine]:
    """Yield every line of the file, each checked against the one before."""
    previous_hash = FIRST_HASH
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            entry = _parse(line)
            line_hash = _hash(line)
            follows = entry is not None and entry["previous"] == previous_hash
            torn = not entry and not line.endswith(b"\n")
            yield ChainLine(number=number, entry=entry, hash=line_hash, follows=follows, torn=torn)
            previous_hash = line_hash


def _encode_line(last: bytes, entry: Mapping[str, object]) -> bytes:
    """Encode an entry as the line that follows the line `last`."""
    now = datetime.now(UTC).isoformat(timespec="milliseconds")
    previous = _hash(last) if last else FIRST_HASH
    return json.dumps({"format": FORMAT, "time": now, **entry, "previous": previous}).encode() + b"\n"


def _hash(line: bytes) -> str:
    """Hash a line without its ending or a byte order mark, so that a copy made on Windows still holds."""
    return hashlib.sha256(line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")).hexdigest()


def _parse(line: bytes) -> dict[str, Any] | None:
    """Return the line's entry, or None if it is not a line of a chain."""
    with suppress(ValueError, RecursionError):
        entry = json.loads(line)
        if isinstance(entry, dict) and {"format", "previous"} <= entry.keys():
            return entry
    return None


def _tail(file: FileIO) -> tuple[bytes, bytes]:
    """Return the last line that ends in a newline, and whatever follows it."""
    if not file.seek(0, os.SEEK_END):
        return b"", b""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        end = text.rfind(b"\n") + 1
        start = text.rfind(b"\n", 0, max(end - 1, 0)) + 1
        return text[start:end], text[end:]


def _write(file: FileIO, data: bytes) -> None:
    """Append and sync all of the data or, if the disk is full, none of it."""
    size = file.seek(0, os.SEEK_END)
    try:
        while data:
            written = file.write(data)
            data = data[written:]
        os.fsync(file.fileno())
    except OSError:
        with suppress(OSError):
            file.truncate(size)
        raise
