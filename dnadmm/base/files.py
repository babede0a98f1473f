"""Write files so that a crash, a power cut or a full disk never damages the one that was there."""

import errno
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from dnadmm.base.errors import InputError, StorageError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)

# File systems that cannot sync a folder say so with one of these.
_SYNC_UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EACCES, errno.EROFS)
_DOS_END_OF_FILE = "\x1a"
_PROBE_BYTES = 64 * 1024
_BLOCK_BYTES = 2**20


def write_atomically(path: Path, data: bytes) -> None:
    """Create or replace a file in one step. When this returns, the new file is on the disk under its name."""
    with writing(path), drafted(path, data) as draft:
        draft.replace(path)
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make the folder's new and changed names outlast a power cut, which syncing their files does not do."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _SYNC_UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def make_folder(folder: Path, mode: int = 0o777) -> None:
    """Make the folder and any missing parents, so that they outlast a power cut."""
    missing = list(takewhile(lambda each: not each.exists(), (folder, *folder.parents)))
    folder.mkdir(mode, parents=True, exist_ok=True)
    for made in missing:
        sync_folder(made.parent)


@contextmanager
def drafted(path: Path, data: bytes) -> Iterator[Path]:
    """Write the data safely to a hidden file beside `path`, and yield that file's path.

    The file is removed afterwards, unless the caller has renamed it.
    """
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
    """Turn an `OSError` within the block into a `StorageError` that says why `path` cannot be written."""
    try:
        yield
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else cause_of(error)
        raise StorageError(
            f"cannot write to {path}: {cause}", f"it cannot write to its disk: {cause}"
        ) from None


def prepare_folder(folder: Path) -> None:
    """Make the folder, and find out now, not after the run, whether it is read-only or its disk is full."""
    with writing(folder):
        make_folder(folder)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_PROBE_BYTES))
            probe.flush()


def read_text(path: Path, what: str, limit: int) -> str:
    """Read a text file of at most `limit` bytes, whatever Unicode encoding and line ends an editor gave it.

    `what` names the kind of file in error messages.
    """
    try:
        with path.open("rb") as file:
            data = bytearray()  # by blocks, since one read would first reserve the whole limit
            while len(data) <= limit and (block := file.read(_BLOCK_BYTES)):
                data += block
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {cause_of(error)}") from None
    if len(data) > limit:
        raise InputError(f"{path} is too large for a {what}: the limit is {limit // 2**20} MiB")
    try:
        text = data.decode(json.detect_encoding(data))  # by any byte-order mark, or where the zero bytes are
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save the {what} as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)


def cause_of(error: OSError) -> str:
    """Describe an error in the system's own words, which name no path."""
    return (error.strerror or type(error).__name__).lower()
