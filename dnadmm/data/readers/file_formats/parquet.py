"""This module reads Parquet, whose columns come named and typed."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from dnadmm.base.names import tidy
from dnadmm.data.readers.file import File
from dnadmm.data.readers.file_formats.typed_columns import typed_table
from dnadmm.data.readers.table import CellTable
from dnadmm.data.readers.table_layout.layout import check_width

_INDEX = re.compile(r"|__index_level_\d+__|Unnamed: 0")  # the names that the index of pandas gets
_MOST_DIGITS = 38  # of a decimal that Polars can decode


def read_parquet(file: File) -> CellTable:
    """Open a Parquet file as a table. A column that cannot be decoded is empty, and noted in `file`."""
    # Polars has no other switch to let in a zone that it does not know, such as +05:30.
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    # Polars would take a name with `*` for a pattern, and one like `a=1/` for a column.
    source = b"".join(file.chunks()) if file.gzipped else file.path.resolve()
    with _reporting_damage(file):
        scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
        schema = scan.collect_schema()
    check_width(file, len(schema))
    names = {at: tidy(name) for at, name in enumerate(schema) if not _INDEX.fullmatch(name)}
    if len(names) < len(schema):
        file.facts["index"] = "the index of pandas, which is not used"
    names = {at: name for at, name in names.items() if file.shows_column(name)}
    for at, kind in enumerate(schema.dtypes()):
        if at in names and _has_wide_decimals(kind):
            file.unreadable[at] = (
                f"decimals of over {_MOST_DIGITS} digits cannot be read: export it as floats"
            )
    readable = [at for at in names if at not in file.unreadable]

    def columns(start: int, length: int) -> dict[int, pl.Series]:
        with _reporting_damage(file):
            frame = scan.select(pl.nth(readable)).slice(start, length).collect()
        blank = pl.repeat(None, frame.height, dtype=pl.String, eager=True)
        return dict.fromkeys(names, blank) | dict(zip(readable, frame.get_columns(), strict=True))

    return typed_table(file, names, columns)


def _has_wide_decimals(kind: object) -> bool:
    """Tell whether a type is, or contains, a decimal with more digits than Polars can decode."""
    if isinstance(kind, pl.Struct):
        return any(_has_wide_decimals(field.dtype) for field in kind.fields)
    if isinstance(kind, pl.List | pl.Array):
        return _has_wide_decimals(kind.inner)
    return isinstance(kind, pl.Decimal) and kind.precision > _MOST_DIGITS


@contextmanager
def _reporting_damage(file: File) -> Iterator[None]:
    """Turn a failure of Polars into an error that says the file is damaged."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise file.error("the Parquet data is cut short or damaged: copy or export the file again") from None
