"""The memory that a fit needs, and the memory that this process can have.

A container's limit ends a process without a word, so a fit that cannot have enough is refused beforehand.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from dnadmm.base.columns import Categorical, Sparse
from dnadmm.base.errors import InputError
from dnadmm.data.dataset import Dataset
from dnadmm.study import Study

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
_BYTES_PER_NUMBER = 8
_INVERSION_WORKSPACE = 3  # square matrices that an inversion holds beside its result
_LARGEST_LIBRARY = 2**28  # bytes of address space, which polars comes close to
_NEGLIGIBLE = 2**24  # bytes, for which the limits are not looked up


class _Limit(NamedTuple):
    """This is one limit on the process's memory, in bytes."""

    allowed: float
    in_use: int
    source: str  # the words before the amount in a message, such as "this machine has"


_NO_LIMIT = _Limit(allowed=math.inf, in_use=0, source="")


class OutOfMemory(InputError):
    """This site has too little memory. Other sites learn neither the amount nor the machine's limit."""

    def __init__(self, message: str) -> None:
        super().__init__(message, public="it has too little memory")

    @classmethod
    def after(cls, error: BaseException) -> "OutOfMemory":
        """Explain a failed allocation, with the memory in use and the limit if those are known.

        Call this while the error still holds the frames, and so the arrays, of the work that failed.
        """
        # NumPy's error describes the array that it could not allocate.
        shape = getattr(error, "shape", None)
        dtype = getattr(error, "dtype", None)
        more = "more"
        if shape and dtype is not None:
            more = f"{_amount(math.prod(shape) * dtype.itemsize)} more"
        limit = _tightest_limit()
        room = ""
        if limit.source:
            room = f", on top of {_amount(limit.in_use)} in use, and {limit.source} {_amount(limit.allowed)}"
        return cls(
            f"out of memory: this needs {more}{room}. A table takes about 16 bytes for each number in use: "
            "allow more memory, or use fewer columns"
        )


@contextmanager
def reporting_out_of_memory() -> Iterator[None]:
    """Raise `OutOfMemory` in place of any error that a shortage of memory explains.

    At the end of the address space, libraries fail to load or to start threads, each in its own way.
    """
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no `Exception`
        if isinstance(error, MemoryError) or _address_space_nearly_full():
            raise OutOfMemory.after(error) from None
        raise


def check_capacity(study: Study, datasets: Sequence[Dataset]) -> None:
    """Raise `OutOfMemory` if this process cannot have the memory to fit these sites' rows."""
    needed = memory_needed(study, datasets)
    if needed < _NEGLIGIBLE:
        return
    limit = _tightest_limit()
    total = limit.in_use + needed
    if total > limit.allowed:
        rows, columns = max(map(_design_shape, datasets), key=min)  # of the site with the largest inverse
        sites = f"{len(datasets)} sites of up to " if len(datasets) > 1 else ""
        fewer = "fewer columns or fewer --folds" if study.l1 == "auto" else "fewer columns"
        raise OutOfMemory(
            f"not enough memory: fitting {sites}{rows:,} rows by {columns:,} columns needs at least "
            f"{_amount(total)}, and {limit.source} {_amount(limit.allowed)}. Allow it more, or use {fewer}"
        )


def memory_needed(study: Study, datasets: Sequence[Dataset]) -> int:
    """Estimate the bytes that a fit needs beyond the rows as they were read.

    The estimate errs low, since a fit that would succeed must not be refused. Each target and fold keeps an
    inverse as wide as the lesser of the rows and the columns, and a quadratic loss on enough rows keeps its
    Hessian too. A run that sums Hessians may never iterate, and so never invert.
    """
    inverts = not (study.masked or study.share_curvature)
    kept = 0  # numbers that stay in memory, at all sites together
    workspace = 0  # numbers that one site at a time needs for a while
    for dataset in datasets:
        rows, columns = _design_shape(dataset)
        square = min(rows, columns) ** 2
        systems = len(dataset.targets) * study.simultaneous_fits
        kept += _stored_cells(dataset)
        if inverts:
            inverses = systems - 1 if study.l1 == "auto" else systems  # a path need not hold all at once
            kept += square * inverses
            workspace = max(workspace, square * _INVERSION_WORKSPACE)
        if study.family.quadratic and rows > columns:
            kept += square * systems
            workspace = max(workspace, square)
    return _BYTES_PER_NUMBER * (kept + workspace)


def _stored_cells(dataset: Dataset) -> int:
    columns = dataset.features.values()
    return sum(len(column.values if isinstance(column, Sparse) else column) for column in columns)


def _design_shape(dataset: Dataset) -> tuple[int, int]:
    """Return the rows and columns of the site's design matrix. Other sites' levels may add columns."""
    columns = dataset.features.values()
    width = sum(len(column.levels) - 1 if isinstance(column, Categorical) else 1 for column in columns)
    return dataset.rows, width


def _tightest_limit() -> _Limit:
    """Return the limit that leaves the least room."""
    return min(_limits(), key=lambda limit: limit.allowed - limit.in_use, default=_NO_LIMIT)


def _limits() -> Iterator[_Limit]:
    """Yield the limits of `ulimit`, of the machine and of any container. Only Linux reports these."""
    with suppress(ImportError, OSError, KeyError):
        import resource

        process = _read_sizes(_PROC / "self" / "status")
        machine = _read_sizes(_PROC / "meminfo")
        for kind, used, flag in ((resource.RLIMIT_AS, "VmSize", "v"), (resource.RLIMIT_DATA, "VmData", "d")):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit != resource.RLIM_INFINITY:
                yield _Limit(soft_limit, process[used], f"ulimit -{flag} allows")
        resident = process.get("RssAnon", process["VmRSS"])
        swap = machine["SwapTotal"]
        yield _Limit(machine["MemTotal"] + swap, resident, "this machine has")
        for allowed in _container_limits():
            yield _Limit(allowed + swap, resident, "its container allows")


def _address_space_nearly_full() -> bool:
    """Say whether the process has come so close to `ulimit -v` that a large library could not load."""
    with suppress(ImportError, OSError, KeyError):
        import resource

        soft_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        peak = _read_sizes(_PROC / "self" / "status")["VmPeak"]
        return soft_limit != resource.RLIM_INFINITY and peak > soft_limit - _LARGEST_LIBRARY
    return False


def _container_limits() -> Iterator[int]:
    """Yield the memory limits, in bytes, of this process's control group and of the groups above it."""
    for line in (_PROC / "self" / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2 of control groups
            file_name = "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            file_name = "memory.limit_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # the file is hidden from a container, or says `max`
                yield int((_CGROUPS / controllers / folder / file_name).read_text())


def _read_sizes(file: Path) -> dict[str, int]:
    """Read the lines of a file in `/proc` that look like `MemTotal: 1024 kB`, as bytes by name."""
    lines = re.findall(rb"^(\w+):\s+(\d+) kB", file.read_bytes(), re.MULTILINE)
    return {name.decode(): 1024 * int(kilobytes) for name, kilobytes in lines}


def _amount(size: float) -> str:
    """Write a number of bytes in GiB or MiB."""
    return f"{size / 2**30:,.2f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
