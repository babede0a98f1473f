"""Writing files so that a crash or a full disk never damages the one that was there."""

import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dnadmm.errors import InputError

_PROBE_BYTES = 64 * 1024
_BLOCK_BYTES = 2**20


def write_atomically(path: Path, data: bytes) -> None:
    with writing(path), drafted(path, data) as draft:
        draft.replace(path)


@contextmanager
def drafted(path: Path, data: bytes) -> Iterator[Path]:
    """A hidden file beside `path` with the data safely on disk. It is removed unless it has been renamed."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explains what goes wrong meanwhile."""
    try:
        yield
    except FileExistsError:
        raise InputError(f"cannot write to {path}: it is a file, not a folder") from None
    except OSError as error:
        cause = _cause(error)
        raise InputError(f"cannot write to {path}: {cause}", f"it cannot write its output: {cause}") from None


def prepare_folder(folder: Path) -> None:
    """Make the folder, and find out now, not after the run, whether it is read-only or its disk is full."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_PROBE_BYTES))
            probe.flush()


def read_text(path: Path, what: str, limit: int) -> str:
    """A small text file, however an editor saved it."""
    try:
        with path.open("rb") as file:
            data = bytearray()  # by blocks, since one read would first reserve the whole limit
            while len(data) <= limit and (block := file.read(_BLOCK_BYTES)):
                data += block
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {_cause(error)}") from None
    if len(data) > limit:
        raise InputError(f"{path} is too large for a {what}: the limit is {limit // 2**20} MiB")
    try:
        text = data.decode(json.detect_encoding(data))  # by any byte-order mark, or where the zero bytes are
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save the {what} as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _cause(error: OSError) -> str:
    return (error.strerror or type(error).__name__).lower()
