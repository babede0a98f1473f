"""Reading a site's file.

    formats     recognises the format, with `file` and `text` supplying bytes and lines
    delimited, excel      give a `table`: `layout` and `header` find its top, and `body` its rows of data,
                          which `summaries` tells from totals and means by both `labels` and `arithmetic`
    parquet, statistical  give a `table` of `typed` columns, the second with `packages` and their `calendars`
    cells       turns a table into numbers (`notation`) and `levels`; `libsvm` does so for its own format
    standard    gives one name to levels that sites write in different ways, such as `dates`
    codes       says which cells are missing (`markers`) or recoded, and `advice` what to do about other text
    selection   finds the study's columns, and `complete` makes the data set of them, with its `classes`
    incomplete  does so for a first table, which keeps rows with missing values
    spelling    gives cells the same value in every format, by which `contents` lets rows be recognised
    replay      reads new rows as a model's study did

The modules that need polars are imported on first use: a coordinator reads no file.
"""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from dnadmm.base.columns import Column
from dnadmm.base.names import column_key
from dnadmm.data.dataset import Dataset
from dnadmm.data.readers.codes import Expected
from dnadmm.data.readers.complete import read_dataset
from dnadmm.data.readers.file import File, quoted, stamp
from dnadmm.data.readers.incomplete import read_to_describe
from dnadmm.data.readers.selection import Finder, select, taken_for_numbers
from dnadmm.data.readers.source import ColumnSummary, Inspection, Rows, Source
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
_FACTS = (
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
    """The complete rows of the columns that the study uses, in the file's order. Or those to describe.

    With `only`, the study sees a file that has no other columns. They are named as after any renaming.
    """
    keys = None if only is None else frozenset(map(column_key, only))
    named = [name for name in study.columns if keys is None or column_key(name) in keys]
    file = File(path, study, [*named, *study.rename], only=keys)
    with _opened(file) as source:
        chosen = select(file, source, study)
        file.check_readable(source.names, chosen.targets + chosen.features)
        if study.describe:
            return read_to_describe(file, source, chosen)
        return read_dataset(file, source, study, chosen)


def load_inputs(
    path: Path,
    reading: Reading,
    numeric: Sequence[str],
    categorical: Sequence[str],
    expected: Mapping[str, Expected] | None = None,
) -> tuple[int, dict[str, Column]]:
    """The number of rows, and every row of these columns. A missing value is NaN, or has the code -1.

    A row among the data that is empty, or is not data, keeps its place with every value missing.
    """
    file = File(path, reading, [*numeric, *categorical, *reading.rename], aligned=True)
    with _opened(file) as source:
        finder = Finder(file, source.names)
        positions = {name: finder.one(name) for name in (*numeric, *categorical)}
        finder.check_coded(reading)
        file.check_readable(source.names, positions.values())
        levelled = {positions[name]: (expected or {}).get(name, Expected("input")) for name in categorical}
        rows = source.read([positions[name] for name in numeric], levelled)
        return len(rows.lines), {name: rows.columns[at] for name, at in positions.items()}


def contents(path: Path, reading: Reading, keys: frozenset[str]) -> Iterator[tuple[Rows, dict[int, str]]]:
    """As `Source.contents`, with each column's key. Nothing is logged, since `load` has said it all."""
    file, source, found = _offered(path, reading, keys, for_digests=True)
    if absent := keys.difference(found.values()):
        raise file.error(f"no column {quoted(min(absent))}")
    return ((rows, found) for rows in source.contents())


def lacking(path: Path, reading: Reading, columns: Collection[str]) -> list[str]:
    """Those of these that the file does not have, after any renaming."""
    _, source, found = _offered(path, reading, frozenset(map(column_key, columns)))
    keys = set(found.values())
    return [] if source.indexed else [name for name in columns if column_key(name) not in keys]


def inspect(path: Path, study: Study) -> Inspection:
    """How the file is read. A cell that `load` would refuse is a warning here, and no target is needed."""
    from dnadmm.data.readers.formats import open_source

    file = File(path, study, [*study.columns, *study.rename])
    source = open_source(file)
    rows, columns = source.summarise(taken_for_numbers(file, source, study))
    for at, problem in file.unreadable.items():
        file.warn(f"in column {quoted(source.names[at])}, {problem}")
    facts = tuple((label, file.facts[label]) for label in _FACTS if label in file.facts)
    return Inspection(facts, rows, tuple(columns), tuple(file.warnings))


def _offered(
    path: Path, reading: Reading, keys: frozenset[str], for_digests: bool = False
) -> tuple[File, Source, dict[int, str]]:
    """The file with no other columns than these, and by position the keys of those that it has."""
    from dnadmm.data.readers.formats import open_source

    file = File(path, reading, [*keys, *reading.rename], only=keys)
    source = open_source(file, for_digests)
    return file, source, {at: column_key(name) for at, name in source.names.items()}


@contextmanager
def _opened(file: File) -> Iterator[Source]:
    """Warnings are logged even after an error, which a guessed sheet or encoding may explain."""
    from dnadmm.data.readers.formats import open_source

    try:
        yield open_source(file)
    finally:
        for warning in file.warnings:
            _log.warning("%s", warning)
