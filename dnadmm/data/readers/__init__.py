"""This package reads a site's file, whatever its format, into the rows that a study uses.

A file passes through four folders, each of which lists its own modules:

- `file_formats` recognises the format, and reads the cells into a `table.CellTable`.
- `table_layout` finds the header and the rows of data in text files and sheets, which hold titles, totals and
  remarks too.
- `columns` turns cells into numbers and levels, and offers them as a `source.ColumnSource`.
- `datasets` finds the study's columns, and makes a `Dataset` of them.

A `file.File` goes along through all four. It supplies the bytes and the options, and collects the warnings.
`replay` says how to read new rows as a model's study read its own.

The modules that need polars are imported on first use, since a coordinator reads no file.
"""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from dnadmm.base.columns import Column
from dnadmm.base.names import column_key
from dnadmm.data.dataset import Dataset
from dnadmm.data.readers.columns.codes import ExpectedLevels
from dnadmm.data.readers.datasets.for_describing import read_to_describe
from dnadmm.data.readers.datasets.for_fitting import read_dataset
from dnadmm.data.readers.datasets.selection import ColumnFinder, select, taken_for_numbers
from dnadmm.data.readers.file import File, quoted, stamp
from dnadmm.data.readers.source import ColumnSource, ColumnSummary, Inspection, ParsedRows
from dnadmm.study import Reading, Study

__all__ = [
    "ColumnSummary",
    "Inspection",
    "Rows",
    "contents",
    "inspect",
    "lacking",
    "load",
    "load_inputs",
    "stamp",
]

_log = logging.getLogger("dnadmm")
_FACT_ORDER = (
    "format",
    "encoding",
    "delimiter",
    "decimal mark",
    "header",
    "sheet",
    "comments",
    "skipped lines",
    "index",
)


def load(path: Path, study: Study, only: Collection[str] | None = None) -> Dataset:
    """Read the complete rows of the columns that the study uses, in the file's order.

    A study that describes its rows gets the incomplete ones too. With `only`, the study sees a file that has
    no other columns than those. They are named as after any renaming.
    """
    keys = None if only is None else frozenset(map(column_key, only))
    named = [name for name in study.columns if keys is None or column_key(name) in keys]
    file = File(path, study, [*named, *study.rename], only=keys)
    with _opened(file) as source:
        chosen = select(file, source, study)
        file.check_readable(source.names, chosen.targets + chosen.features)
        if not study.needs.response:
            return read_to_describe(file, source, chosen)
        return read_dataset(file, source, study, chosen)


def load_inputs(
    path: Path,
    reading: Reading,
    numeric: Sequence[str],
    categorical: Sequence[str],
    expected: Mapping[str, ExpectedLevels] | None = None,
) -> tuple[int, dict[str, Column]]:
    """Return the number of rows, and every row of these columns, for a prediction.

    A missing value is NaN, or has the code -1. A row among the data that is empty, or is not data, keeps its
    place with every value missing.
    """
    file = File(path, reading, [*numeric, *categorical, *reading.rename], aligned=True)
    with _opened(file) as source:
        finder = ColumnFinder(file, source.names)
        positions = {name: finder.one(name) for name in (*numeric, *categorical)}
        finder.check_coded(reading)
        file.check_readable(source.names, positions.values())
        levelled = {
            positions[name]: (expected or {}).get(name, ExpectedLevels("input")) for name in categorical
        }
        rows = source.read([positions[name] for name in numeric], levelled)
        return len(rows.lines), {name: rows.columns[at] for name, at in positions.items()}


def contents(
    path: Path, reading: Reading, keys: frozenset[str]
) -> Iterator[tuple[ParsedRows, dict[int, str]]]:
    """Yield the fingerprints of the cells in the columns with these keys, some rows at a time.

    Each part comes with the key of the column at each position. Nothing is logged, since `load` has said it
    all.
    """
    file, source, found = _open_with_only(path, reading, keys, for_digests=True)
    if absent := keys.difference(found.values()):
        raise file.error(f"no column {quoted(min(absent))}")
    return ((rows, found) for rows in source.contents())


def lacking(path: Path, reading: Reading, columns: Collection[str]) -> list[str]:
    """Return those of the columns that the file does not have, after any renaming.

    A LIBSVM file lacks none, since an index that it does not mention is a column of zeros.
    """
    _, source, found = _open_with_only(path, reading, frozenset(map(column_key, columns)))
    keys = set(found.values())
    return [] if source.indexed else [name for name in columns if column_key(name) not in keys]


def inspect(path: Path, study: Study) -> Inspection:
    """Report how the file is read.

    A cell that `load` would refuse is a warning here, and no target is needed.
    """
    from dnadmm.data.readers.file_formats.detection import open_source

    file = File(path, study, [*study.columns, *study.rename])
    source = open_source(file)
    rows, columns = source.summarise(taken_for_numbers(file, source, study))
    for at, problem in file.unreadable.items():
        file.warn(f"in column {quoted(source.names[at])}, {problem}")
    facts = tuple((label, file.facts[label]) for label in _FACT_ORDER if label in file.facts)
    return Inspection(facts, rows, tuple(columns), tuple(file.warnings))


def _open_with_only(
    path: Path, reading: Reading, keys: frozenset[str], for_digests: bool = False
) -> tuple[File, ColumnSource, dict[int, str]]:
    """Open the file as if it had only the columns with these keys.

    Return it, its source, and by position the keys of those columns that it has.
    """
    from dnadmm.data.readers.file_formats.detection import open_source

    file = File(path, reading, [*keys, *reading.rename], only=keys)
    source = open_source(file, for_digests)
    return file, source, {at: column_key(name) for at, name in source.names.items()}


@contextmanager
def _opened(file: File) -> Iterator[ColumnSource]:
    """Open the file's source, and log its warnings at the end.

    They are logged even after an error, which a guessed sheet or encoding may explain.
    """
    from dnadmm.data.readers.file_formats.detection import open_source

    try:
        yield open_source(file)
    finally:
        for warning in file.warnings:
            _log.warning("%s", warning)
