"""This module makes a table of cells that come with types.

Dates, times and truth values become ISO text, which is the same in every format.
"""

import datetime
import re
from collections.abc import Callable, Iterator
from itertools import count
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from dnadmm.data.readers.file import File
from dnadmm.data.readers.table import Batch, CellTable
from dnadmm.data.readers.table_layout.layout import SAMPLE_ROWS

_BATCH_CELLS = 8_000_000
_OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)")
_FARTHEST_DAY = 90_000_000  # from 1970. Polars panics on a later date
_TICKS_A_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def cell_as_text(cell: object) -> str:
    """Write a typed cell as text.

    A timestamp at midnight is its date, since workbooks and pandas store dates
    so.
    """
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, datetime.timedelta):
        minutes, rest = divmod(abs(cell), datetime.timedelta(minutes=1))
        seconds = f"{rest.total_seconds():09.6f}".rstrip("0").removesuffix(".")
        sign = "-" if cell.days < 0 else ""
        return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{seconds}"
    if isinstance(cell, datetime.datetime | datetime.time):
        return str(cell).rstrip("0") if cell.microsecond else str(cell).removesuffix(" 00:00:00")
    return str(cell)


def typed_table(
    file: File, names: dict[int, str], columns: Callable[[int, int], dict[int, pl.Series]]
) -> CellTable:
    """Make a table of a format whose columns each have one type.

    `columns(start, length)` returns that many rows from `start` on, or as many as are left.
    """
    if file.reading.skip_rows:
        file.warn("--skip-rows does not apply to this format, so every row is read")

    def rows(start: int, length: int) -> Batch:
        stored = columns(start, length)
        numbers = {at: cells for at, cells in stored.items() if cells.dtype.is_numeric()}
        text = {at: column_as_text(cells) for at, cells in stored.items() if at not in numbers}
        height = max(map(len, stored.values()), default=0)
        return Batch(np.arange(height) + start + 1, text, numbers)

    def batches(_: object) -> Iterator[Batch]:
        length = _BATCH_CELLS // max(1, len(names))
        for start in count(0, length):
            if batch := rows(start, length):
                yield batch
            if len(batch) < length:
                return

    return CellTable(names, batches, rows(0, SAMPLE_ROWS))


def column_as_text(cells: pl.Series) -> pl.Series:
    """Write a whole column as `cell_as_text` writes a cell.

    No type makes this fail: a column of lists or the like must not stop a study that leaves it out.
    """
    kind = cells.dtype
    if isinstance(kind, pl.Datetime | pl.Date):
        ticks = _TICKS_A_DAY[kind.time_unit] if isinstance(kind, pl.Datetime) else 1
        if (cells.to_physical().cast(pl.Float64).abs() / ticks > _FARTHEST_DAY).any():
            return cells.to_physical().cast(pl.String)
    if isinstance(kind, pl.Datetime):
        return _without_trailing_zeros(_timestamps(cells, kind)).str.replace(r" 00:00:00([+-].*)?$", "")
    if isinstance(kind, pl.Time):
        return _without_trailing_zeros(cells.dt.to_string("%H:%M:%S%.f"))
    try:
        return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        return pl.Series(
            [None if cell is None else cell_as_text(cell) for cell in cells.to_list()], dtype=pl.String
        )


def _timestamps(cells: pl.Series, kind: pl.Datetime) -> pl.Series:
    """Write timestamps as the clocks of their own zone show them, with the offset.

    Polars knows no zone such as +05:30, so such an offset is added here. An unknown zone is written as UTC.
    """
    pattern = "%Y-%m-%d %H:%M:%S%.f"
    if kind.time_zone is None:
        return cells.dt.to_string(pattern)
    utc = cells.to_physical().cast(pl.Datetime(kind.time_unit))
    if offset := _OFFSET.fullmatch(kind.time_zone):
        sign, hours, minutes = offset.groups()
        return utc.dt.offset_by(f"{sign}{hours}h{minutes}m").dt.to_string(f"{pattern}{sign}{hours}:{minutes}")
    try:
        ZoneInfo(kind.time_zone)
    except (KeyError, ValueError, OSError):
        return utc.dt.to_string(f"{pattern}+00:00")
    return cells.dt.to_string(f"{pattern}%:z")


def _without_trailing_zeros(times: pl.Series) -> pl.Series:
    return times.str.replace(r"(\.\d*[1-9])0+\b", "$1")
