"""Lock files and folders between processes, by `flock` or by Windows' own locks.

A lock is held until its file is closed.
"""

import os
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from dnadmm.base.errors import InputError

_RETRY_PAUSE = 0.005  # seconds
# Windows locks a range of bytes against readers too, so the lock is on a byte far past the file's contents.
_WINDOWS_LOCK_OFFSET = 2**31 - 2


def lock(descriptor: int, seconds: float = 0.0) -> bool:
    """Lock an open file, waiting up to `seconds`. Return False if another holder has it for that long.

    Raise `OSError` on a file system that has no locks.
    """
    deadline = time.monotonic() + seconds
    while not _try_lock(descriptor):
        if time.monotonic() >= deadline:
            return False
        time.sleep(_RETRY_PAUSE)
    return True


def claim_folder(folder: Path, who: str) -> None:
    """Lock a folder until this process ends, or raise an `InputError` that another `who` is using it.

    On a file system that has no locks, this does nothing.
    """
    with suppress(OSError):
        if not hold_folder(folder):
            raise InputError(f"another {who} is using {folder}: stop it, or choose another folder")


def hold_folder(folder: Path) -> bool:
    """Lock a folder until this process ends, and return False if it is locked already.

    Windows cannot open a folder, so there a file inside it is locked instead.
    """
    if _fcntl():
        return lock(os.open(folder, os.O_RDONLY))
    return lock(os.open(folder / ".folder.lock", os.O_RDWR | os.O_CREAT))


def _try_lock(descriptor: int) -> bool:
    """Try once to lock the file, without waiting, and tell whether that worked."""
    if fcntl := _fcntl():
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True
    msvcrt = import_module("msvcrt")
    position = os.lseek(descriptor, 0, os.SEEK_CUR)
    try:
        os.lseek(descriptor, _WINDOWS_LOCK_OFFSET, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    except PermissionError:
        return False
    finally:
        os.lseek(descriptor, position, os.SEEK_SET)
    return True


def _fcntl() -> ModuleType | None:
    """Import `fcntl`, or return None on Windows, which lacks it."""
    try:
        return import_module("fcntl")
    except ImportError:
        return None
