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
FIRST = "0" * 64  # stands for the line before the first

_LOCK_SECONDS = 10.0  # the holder may be frozen
_KEPT_OF_TORN = 200  # bytes


def append(path: Path, entry: Mapping[str, object]) -> str:
    """Gives the line's hash once it is on the disk, or raises `OSError`. Processes can share a file."""
    with path.open("a+b", buffering=0) as file:
        if not lock(file.fileno(), _LOCK_SECONDS):
            raise TimeoutError(0, "another process keeps it locked")
        last, rest = _tail(file)
        if _parse(rest):  # whole but for the end of its line
            _write(file, b"\n")
            last = rest
        elif rest:  # a crash cut it short, so what it was to announce never happened
            file.truncate(file.seek(0, os.SEEK_END) - len(rest))
            began = rest[:_KEPT_OF_TORN].decode(errors="replace")
            _write(file, last := _line(last, {"event": "torn", "bytes": len(rest), "began": began}))
        if not last:
            sync_folder(path.parent)  # first, so that a file with a line in it never loses its name
        _write(file, line := _line(last, entry))
    return _hash(line)


@dataclass(frozen=True)
class Line:
    number: int
    entry: dict[str, Any] | None  # None if it is not a line of a chain
    hash: str
    follows: bool  # whether it has the hash of the line before
    torn: bool  # the last, and cut short


def read(path: Path) -> Iterator[Line]:
    previous = FIRST
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            entry, own = _parse(line), _hash(line)
            follows = entry is not None and entry["previous"] == previous
            yield Line(number, entry, own, follows, torn=not (entry or line.endswith(b"\n")))
            previous = own


def _line(last: bytes, entry: Mapping[str, object]) -> bytes:
    now, previous = datetime.now(UTC).isoformat(timespec="milliseconds"), _hash(last) if last else FIRST
    return json.dumps({"format": FORMAT, "time": now, **entry, "previous": previous}).encode() + b"\n"


def _hash(line: bytes) -> str:
    """Of the line without its end, so that a copy made on Windows still holds."""
    return hashlib.sha256(line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")).hexdigest()


def _parse(line: bytes) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        if isinstance(entry := json.loads(line), dict) and {"format", "previous"} <= entry.keys():
            return entry
    return None


def _tail(file: FileIO) -> tuple[bytes, bytes]:
    """The last line that has an end, and whatever follows it."""
    if not file.seek(0, os.SEEK_END):
        return b"", b""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        end = text.rfind(b"\n") + 1
        return text[text.rfind(b"\n", 0, max(end - 1, 0)) + 1 : end], text[end:]


def _write(file: FileIO, data: bytes) -> None:
    """All of it or, on a full disk, none."""
    size = file.seek(0, os.SEEK_END)
    try:
        while data:
            data = data[file.write(data) :]
        os.fsync(file.fileno())
    except OSError:
        with suppress(OSError):
            file.truncate(size)
        raise
