"""What this process may use of the machine: processors, memory and open files."""

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any, TypeVar

from dnadmm.base.errors import InputError

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_OWN_FILES = 32  # that a process has open beside its connections
_MOST_FILES = (2**20, 10_240)  # to ask for in turn, since macOS refuses more than it says it allows

Result = TypeVar("Result")


def processors() -> int:
    """Fewer than the machine has, under `taskset`, a batch scheduler or a container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *(math.ceil(quota) for quota in _quotas())])


def peak_memory() -> int:
    """The most bytes that this process has held, or 0 on Windows, which has no `resource`."""
    try:
        import resource
    except ImportError:
        return 0
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _quotas() -> Iterator[float]:
    """In processors, of this process's control group and those above it, in either version of their files."""
    with suppress(OSError):  # only Linux tells
        for line in (_PROC / "self" / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
                for group in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents):
                    with suppress(OSError, ValueError):  # hidden from a container, or `max`
                        text = " ".join((_CGROUPS / controllers / group / name).read_text() for name in names)
                        quota, period = map(int, text.split())
                        if quota > 0:
                            yield quota / period


def connections() -> float:
    """How many this process can have open, once it has raised its own limit as far as it may."""
    try:
        import resource
    except ImportError:  # Windows has no such limit on sockets
        return math.inf
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return math.inf
    for most in _MOST_FILES:
        if (wanted := most if hard == resource.RLIM_INFINITY else min(most, hard)) > soft:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    return soft - _OWN_FILES


def reserve_connections(needed: int, what: str) -> None:
    """Refuses now what would otherwise look like a site that never comes. `what` is the plural subject."""
    if needed > (room := connections()):
        raise InputError(
            f"{what} need {needed + _OWN_FILES:,} open files, and this process may have "
            f"{room + _OWN_FILES:,.0f}: raise the hard limit, which `ulimit -Hn` shows",
            public="it may open too few files",
        )


def side_by_side(work: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """As `map`, on all processors. Each call has the caller's context, which holds NumPy's error state."""
    with ThreadPoolExecutor(processors()) as pool:
        calls = [pool.submit(copy_context().run, work, *each) for each in zip(*arguments, strict=True)]
        return [call.result() for call in calls]
