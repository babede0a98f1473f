"""The memory that a fit needs, and the memory that this process can have.

A container's limit ends a process without a word, so a fit that cannot have enough is refused beforehand.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dnadmm.base.columns import Categorical, Sparse
from dnadmm.base.errors import InputError
from dnadmm.data.dataset import Dataset
from dnadmm.study import Study

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_WORKSPACE = 3  # square matrices that an inversion holds beside its result
_LARGEST_LIBRARY = 2**28  # bytes of address space, which polars comes close to
_NEGLIGIBLE = 2**24  # bytes, for which the limits are not looked up


class OutOfMemory(InputError):
    """Other sites learn neither the amount nor the machine's limit."""

    def __init__(self, message: str) -> None:
        super().__init__(message, public="it has too little memory")

    @classmethod
    def after(cls, error: BaseException) -> "OutOfMemory":
        """Call it while the error still holds the frames, and so the arrays, of the work that failed."""
        shape, kind = getattr(error, "shape", None), getattr(error, "dtype", None)  # NumPy's has these
        more = f"{_amount(math.prod(shape) * kind.itemsize)} more" if shape and kind is not None else "more"
        limit, held, source = _tightest()
        room = f", on top of {_amount(held)} in use, and {source} {_amount(limit)}" if source else ""
        return cls(
            f"out of memory: this needs {more}{room}. A table takes about 16 bytes for each number in use: "
            "allow more memory, or use fewer columns"
        )


@contextmanager
def explaining_shortage() -> Iterator[None]:
    """At the end of the address space, libraries fail to load or to start threads, each in its own way."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no `Exception`
        if isinstance(error, MemoryError) or _out_of_addresses():
            raise OutOfMemory.after(error) from None
        raise


def check_capacity(study: Study, datasets: Sequence[Dataset]) -> None:
    """For the sites that this process is about to fit."""
    if (needed := memory_needed(study, datasets)) < _NEGLIGIBLE:
        return
    limit, held, source = _tightest()
    if held + needed > limit:
        rows, columns = max(map(_shape, datasets), key=min)
        sites = f"{len(datasets)} sites of up to " if len(datasets) > 1 else ""
        fewer = "fewer columns or fewer --folds" if study.l1 == "auto" else "fewer columns"
        raise OutOfMemory(
            f"not enough memory: fitting {sites}{rows:,} rows by {columns:,} columns needs at least "
            f"{_amount(held + needed)}, and {source} {_amount(limit)}. Allow it more, or use {fewer}"
        )


def memory_needed(study: Study, datasets: Sequence[Dataset]) -> int:
    """Bytes beyond the rows as read. It errs low, since a fit that would succeed must not be refused.

    Each target and fold keeps an inverse as wide as the lesser of the rows and the columns, and a quadratic
    loss on enough rows keeps its Hessian too. A run that sums Hessians may never iterate, or invert.
    """
    kept = workspace = 0
    for dataset in datasets:
        rows, columns = _shape(dataset)
        square = min(rows, columns) ** 2
        systems = len(dataset.targets) * study.side_by_side
        cells = sum(len(c.values if isinstance(c, Sparse) else c) for c in dataset.features.values())
        inverts, keeps_hessian = (
            not (study.masked or study.share_curvature),
            study.family.quadratic and rows > columns,
        )
        inverses = systems - (study.l1 == "auto")  # a path need not hold them all at once
        kept += cells + square * (inverses * inverts + systems * keeps_hessian)
        workspace = max(workspace, square * (_WORKSPACE if inverts else keeps_hessian))
    return 8 * (kept + workspace)


def _shape(dataset: Dataset) -> tuple[int, int]:
    """Other sites may add levels, and so columns."""
    columns = dataset.features.values()
    return dataset.rows, sum(len(c.levels) - 1 if isinstance(c, Categorical) else 1 for c in columns)


def _tightest() -> tuple[float, int, str]:
    """The limit that leaves least room: its bytes, those of them in use, and whose it is."""
    return min(_limits(), key=lambda limit: limit[0] - limit[1], default=(math.inf, 0, ""))


def _limits() -> Iterator[tuple[float, int, str]]:
    with suppress(ImportError, OSError, KeyError):  # only Linux tells
        import resource

        own, machine = _figures(_PROC / "self" / "status"), _figures(_PROC / "meminfo")
        for kind, used, flag in ((resource.RLIMIT_AS, "VmSize", "v"), (resource.RLIMIT_DATA, "VmData", "d")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit, own[used], f"ulimit -{flag} allows"
        held, swap = own.get("RssAnon", own["VmRSS"]), machine["SwapTotal"]
        yield machine["MemTotal"] + swap, held, "this machine has"
        for limit in _container_limits():
            yield limit + swap, held, "its container allows"


def _out_of_addresses() -> bool:
    with suppress(ImportError, OSError, KeyError):
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        peak = _figures(_PROC / "self" / "status")["VmPeak"]
        return limit != resource.RLIM_INFINITY and peak > limit - _LARGEST_LIBRARY
    return False


def _container_limits() -> Iterator[int]:
    """Of this process's control group and those above it, in either version of their files."""
    for line in (_PROC / "self" / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            group, name = Path(path.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # hidden from a container, or `max`
                    yield int((_CGROUPS / controllers / folder / name).read_text())


def _figures(file: Path) -> dict[str, int]:
    lines = re.findall(rb"^(\w+):\s+(\d+) kB", file.read_bytes(), re.MULTILINE)
    return {name.decode(): 1024 * int(kilobytes) for name, kilobytes in lines}


def _amount(size: float) -> str:
    return f"{size / 2**30:,.2f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"
