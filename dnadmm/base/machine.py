"""Find out what this process may use of the machine: processors, memory and open files."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from dnadmm.base.errors import InputError

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_FILES = 32  # that a process has open beside its connections
_FILE_LIMITS_TO_TRY = (2**20, 10_240)  # in turn, since macOS refuses more than it says it allows

Result = TypeVar("Result")


def processors() -> int:
    """Count the processors that this process may use.

    They are fewer than the machine has under `taskset`, a batch scheduler or a container's quota.
    """
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *(math.ceil(quota) for quota in _cpu_quotas())])


def peak_memory() -> int:
    """Return the most bytes that this process has held, or 0 on Windows, which has no `resource`."""
    try:
        import resource
    except ImportError:
        return 0
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * bytes_per_unit


def _cpu_quotas() -> Iterator[float]:
    """Yield the quota, in processors, of this process's control group and of each group above it."""
    with suppress(OSError):  # only Linux has control groups
        for line in (_PROC / "self" / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            own_group = Path(path.lstrip("/"))
            for group in (own_group, *own_group.parents):
                quota = _read_cpu_quota(controllers, group)
                if quota is not None:
                    yield quota


def _read_cpu_quota(controllers: str, group: Path) -> float | None:
    """Read one control group's quota in processors, or return None if it has none.

    Version 1 of control groups names its `controllers` and has two files. Version 2 names none and has one.
    """
    names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
    try:
        text = " ".join((_CGROUPS / controllers / group / name).read_text() for name in names)
        quota, period = map(int, text.split())
    except (OSError, ValueError):  # the group is hidden from a container, or its quota is `max`
        return None
    return quota / period if quota > 0 else None


def connection_limit() -> float:
    """Raise this process's limit on open files as far as it may, and return how many connections fit."""
    try:
        import resource
    except ImportError:  # Windows has no such limit on sockets
        return math.inf
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return math.inf
    for most in _FILE_LIMITS_TO_TRY:
        wanted = most if hard == resource.RLIM_INFINITY else min(most, hard)
        if wanted > soft:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    return soft - _OWN_FILES


def reserve_connections(needed: int, what: str) -> None:
    """Raise an `InputError` unless this process can have `needed` connections open.

    A shortage would otherwise look like a site that never comes. `what` is the plural subject of the
    message, such as "10 agents".
    """
    room = connection_limit()
    if needed > room:
        raise InputError(
            f"{what} need {needed + _OWN_FILES:,} open files, and this process may have "
            f"{room + _OWN_FILES:,.0f}: raise the hard limit, which `ulimit -Hn` shows",
            public="it may open too few files",
        )


def parallel_map(work: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """Do what `map` does, with a thread for each processor.

    Each call runs in a copy of the caller's context, which holds NumPy's error state.
    """
    with ThreadPoolExecutor(_thread_count()) as pool:
        calls = [pool.submit(copy_context().run, work, *each) for each in zip(*arguments, strict=True)]
        return [call.result() for call in calls]


@cache
def _thread_count() -> int:
    """Count the processors once, since that reads several files and a fit needs threads at every check."""
    return processors()
