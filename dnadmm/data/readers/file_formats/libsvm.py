"""This module reads LIBSVM, whose lines have a label, then `index:value` for each feature that is not zero.

An index is a name and is never shifted. A file that counts from 0 need not use 0, so shifting the files that
do would put the same feature under two names.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Column, Sparse
from dnadmm.base.limits import MAX_COLUMNS, MAX_MAGNITUDE
from dnadmm.base.names import column_key
from dnadmm.data.readers.columns.codes import Codebook, ExpectedLevels
from dnadmm.data.readers.columns.fingerprints import rounded
from dnadmm.data.readers.columns.levels import LevelCollector, check_recoded_to_numbers, note_recoding
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.file_formats.text import blocks
from dnadmm.data.readers.source import ColumnSummary, ParsedRows, is_index

LABEL = -1  # the position of the label among the indices

_LINES_JUDGED = 1000  # by which the format is recognised
# A line starts with a label, perhaps a query's id, and perhaps a first pair.
_START = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?(\s+qid:\S+)?(?P<pair>\s+-?\d+:[^\s:,;]+)?(\s|$)")


def is_libsvm(head: list[str]) -> bool:
    """Tell whether the first lines are LIBSVM.

    At least half must be a label, alone or with pairs after it, and one must have a pair.
    """
    uncommented = (line.partition("#")[0].strip() for line in head[:_LINES_JUDGED])
    lines = [line for line in uncommented if line]
    starts = [_START.match(line) for line in lines]
    rows = [start for start in starts if start and (start["pair"] or start.end() == len(start.string))]
    return any(row["pair"] for row in rows) and starts[0] is not None and len(rows) >= len(lines) / 2


class LibsvmSource:
    """Offers a LIBSVM file as a `ColumnSource`, in which a column's position is its index.

    The whole file is held as entries, one for each label or pair, sorted by index. `indices`, `rows` and
    `values` have one element for each entry, and `lines` has one for each row.
    """

    unit = "line"
    indexed = True

    def __init__(self, file: File, encoding: str):
        self.file = file
        if file.reading.rename:
            raise file.error(
                "LIBSVM has indices, not names: leave out --rename", public="it renames an index"
            )
        self.codebook = Codebook(file.reading)
        entries = self._read_entries(encoding)
        self.indices = entries["index"].to_numpy()
        self.values = entries["value"].to_numpy()
        entry_lines = entries["line"].to_numpy()
        self.lines = entry_lines[self.indices == LABEL]
        self.rows = np.searchsorted(self.lines, entry_lines)
        repeats = np.flatnonzero((np.diff(self.indices) == 0) & (np.diff(entry_lines) == 0))
        if len(repeats):
            at = repeats[0]
            raise file.error(f"index {self.indices[at]} occurs twice: keep one", f"line {entry_lines[at]}")
        self.names: Mapping[int, str] = self._name_columns()

    def _read_entries(self, encoding: str) -> pl.DataFrame:
        """Return the entries of the whole file, sorted by index and then by line."""
        parts = []
        first_line = 1
        for block in blocks(self.file, encoding):
            lines = block.decode().split("\n")[:-1]
            parts.append(self._parse_entries(lines, first_line))
            first_line += len(lines)
        return pl.concat(parts).sort("index", maintain_order=True)

    def _name_columns(self) -> dict[int, str]:
        """Name the label, every index up to the largest in the file, and any other that the study names."""
        from_zero = 0 in self.indices
        if from_zero:
            self.file.warn(
                "its indices start at 0 and are used as written: check that every site counts from 0",
                note="LIBSVM indices start at 0: the model is wrong if another site counts from 1",
            )
        named = {int(key) for key in map(column_key, self.file.asked) if is_index(key)}
        features = sorted(named.union(range(0 if from_zero else 1, self.indices[-1] + 1)))
        names = {LABEL: "label"} | {index: str(index) for index in features}
        return {at: name for at, name in names.items() if self.file.allows_name(name)}

    def _parse_entries(self, lines: list[str], first_line: int) -> pl.DataFrame:
        """Return the line, index and value of every label and pair in these lines."""
        token = pl.col("token")
        is_label = pl.col("line").is_first_distinct()
        index, cell = (token.str.splitn(":", 2).struct[part] for part in (0, 1))
        without_comment = token.str.replace("(^|[^:])#.*", "$1")
        entries = (
            pl.LazyFrame({"line": np.arange(first_line, first_line + len(lines)), "token": lines})
            .with_columns(without_comment.str.extract_all(r"\S+"))
            .explode("token")
            .filter(token.is_not_null() & ~token.str.starts_with("qid:"))
            .with_columns(label=is_label, index=index.cast(pl.Int64, strict=False), cell=cell)
            .with_columns(cell=pl.when("label").then(token).otherwise("cell"))
            .with_columns(value=pl.col("cell").cast(pl.Float64, strict=False))
            .collect()
        )
        entries = self._with_missing_codes(self._without_hidden(entries))
        self._check_entries(entries)
        return entries.select("line", index=pl.when("label").then(LABEL).otherwise("index"), value="value")

    def _check_entries(self, entries: pl.DataFrame) -> None:
        """Raise an error if a pair is malformed, an index is too large, or a value is not a number."""
        is_pair = ~pl.col("label")
        is_malformed = is_pair & ~pl.col("token").str.contains("^[0-9]+:.")
        is_past_limit = is_pair & (pl.col("index").fill_null(MAX_COLUMNS + 1) > MAX_COLUMNS)
        unusable = _has_unusable_value()
        faults = {
            "is not index:value": is_malformed,
            f"has an index past the limit of {MAX_COLUMNS:,}: renumber the features": is_past_limit,
            "does not hold a finite number: correct it, or name a code for no value in --missing": unusable,
        }
        for problem, fault in faults.items():
            faulty = entries.filter(fault).select("line", "token")
            if not faulty.is_empty():
                line, token = faulty.row(0)
                raise self.file.error(f"{quoted(token)} {problem}", f"line {line}")

    def _without_hidden(self, entries: pl.DataFrame) -> pl.DataFrame:
        """Leave out the pairs of hidden indices. A hidden label stays as a zero, to mark its row."""
        if self.file.only is None:
            return entries
        offered = [int(key) for key in self.file.only if is_index(key)]
        allowed = pl.col("index").is_in(offered).fill_null(False)
        entries = entries.filter(pl.col("label") | allowed | ~pl.col("token").str.contains("^[0-9]+:"))
        if self.file.allows_name("label"):
            return entries
        return entries.with_columns(value=pl.when("label").then(0.0).otherwise("value"))

    def _with_missing_codes(self, entries: pl.DataFrame) -> pl.DataFrame:
        """Put NaN for the codes for no value that are words, or are too large to be values."""
        unusable = entries.with_row_index("at").filter(_has_unusable_value())
        gaps = []
        for at, is_label, index, cell in unusable["at", "label", "index", "cell"].rows():
            if not (cell and self.codebook["label" if is_label else str(index)].absent([cell])):
                break  # this entry is an error, so the rest do not matter
            gaps.append(at)
        return entries.with_columns(entries["value"].scatter(gaps, np.nan))

    def read(
        self, numeric: Sequence[int], categorical: Mapping[int, ExpectedLevels], targets: Sequence[int] = ()
    ) -> ParsedRows:
        columns: dict[int, Column] = {
            index: self._numbers(index, dense=index in (LABEL, *targets)) for index in numeric
        }
        for index, expected in categorical.items():
            name = self.names[index]
            column = self._sparse(index)
            codes = self.codebook[name]
            # An absent index is zero, which is a level even if a zero that is written is missing.
            values = np.where((column.values == 0) & ("0" in codes.missing), np.nan, column.values)
            levels = LevelCollector(self.file, name, replace(codes, missing=codes.missing - {"0"}), expected)
            levels.add(numbers=pl.Series(_dense(replace(column, values=values))))
            columns[index] = levels.finish()
        return ParsedRows(self.lines, columns)

    def _numbers(self, index: int, dense: bool) -> Column:
        """Return a column of numbers with its codes applied. It is sparse unless `dense`, or recoded."""
        name = self.names[index]
        column = self._sparse(index)
        codes = self.codebook[name]
        if codes.recode:  # which may turn the zeros into something else
            check_recoded_to_numbers(self.file, name, codes)
            note_recoding(self.file, name, codes.recodes(_dense(column)))
            return codes.numbers(_dense(column))
        if codes.missing:
            column = replace(column, values=codes.numbers(column.values))
        return _dense(column) if dense else column

    def contents(self) -> Iterator[ParsedRows]:
        columns = {at: self._sparse(at) for at in self.names}
        yield ParsedRows(self.lines, {at: replace(c, values=rounded(c.values)) for at, c in columns.items()})

    def summarise(self, numeric: Iterable[int]) -> tuple[int, list[ColumnSummary]]:
        summaries = []
        for index, name in self.names.items():
            values = self.codebook[name].numbers(self._sparse(index).values)
            summaries.append(ColumnSummary(name, "number", missing=int(np.isnan(values).sum())))
        return len(self.lines), summaries

    def _sparse(self, index: int) -> Sparse:
        start, stop = self.indices.searchsorted((index, index + 1))
        return Sparse(len(self.lines), self.rows[start:stop], self.values[start:stop])


def _has_unusable_value() -> pl.Expr:
    """Mark the entries whose value could not be parsed, or is too large. NaN is a missing value."""
    value = pl.col("value").fill_null(np.inf)
    return value.is_not_nan() & (value.abs() > MAX_MAGNITUDE)


def _dense(column: Sparse) -> Floats:
    values = np.zeros(len(column))
    values[column.rows] = column.values
    return values
