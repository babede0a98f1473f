"""Locks between processes, each held until its file is closed: by `flock`, or as Windows has them."""

import os
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from dnadmm.base.errors import InputError

_PAUSE = 0.005
_FAR = 2**31 - 2  # Windows locks a range of bytes against readers too, so the lock is on one past them all


def lock(descriptor: int, seconds: float = 0.0) -> bool:
    """False if another holds it for that long. Raises `OSError` on a file system that has no locks."""
    deadline = time.monotonic() + seconds
    while not _take(descriptor):
        if time.monotonic() >= deadline:
            return False
        time.sleep(_PAUSE)
    return True


def claim_folder(folder: Path, who: str) -> None:
    """Hold it until this process ends, where the file system has locks."""
    with suppress(OSError):
        if not hold_folder(folder):
            raise InputError(f"another {who} is using {folder}: stop it, or choose another folder")


def hold_folder(folder: Path) -> bool:
    """As `lock`, until this process ends. Windows cannot open a folder, so there a file stands for it."""
    if _fcntl():
        return lock(os.open(folder, os.O_RDONLY))
    return lock(os.open(folder / ".folder.lock", os.O_RDWR | os.O_CREAT))


def _take(descriptor: int) -> bool:
    if fcntl := _fcntl():
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True
    msvcrt, position = import_module("msvcrt"), os.lseek(descriptor, 0, os.SEEK_CUR)
    try:
        os.lseek(descriptor, _FAR, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    except PermissionError:
        return False
    finally:
        os.lseek(descriptor, position, os.SEEK_SET)
    return True


def _fcntl() -> ModuleType | None:
    try:
        return import_module("fcntl")
    except ImportError:
        return None
