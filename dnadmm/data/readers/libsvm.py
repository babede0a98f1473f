"""LIBSVM: a label, then `index:value` for each feature that is not zero.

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
from dnadmm.data.readers.codes import Codebook, Expected
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.levels import Levels, check_recoded_to_numbers, note_recoding
from dnadmm.data.readers.source import ColumnSummary, Rows, is_index
from dnadmm.data.readers.spelling import rounded
from dnadmm.data.readers.text import blocks

LABEL = -1  # the position of the label among the indices

_START = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?(\s+qid:\S+)?(?P<pair>\s+-?\d+:[^\s:,;]+)?(\s|$)")


def is_libsvm(head: list[str]) -> bool:
    lines = [content for line in head[:1000] if (content := line.partition("#")[0].strip())]
    starts = [_START.match(line) for line in lines]
    rows = [start for start in starts if start and (start["pair"] or start.end() == len(start.string))]
    return any(row["pair"] for row in rows) and starts[0] is not None and len(rows) >= len(lines) / 2


class Libsvm:
    """A `Source` whose positions are the indices."""

    unit = "line"
    indexed = True

    def __init__(self, file: File, encoding: str):
        self.file = file
        if file.reading.rename:
            raise file.error(
                "LIBSVM has indices, not names: leave out --rename", public="it renames an index"
            )
        self.book = Codebook(file.reading)
        parts, line = [], 1
        for block in blocks(file, encoding):
            lines = block.decode().split("\n")[:-1]
            parts.append(self._entries(lines, line))
            line += len(lines)
        entries = pl.concat(parts).sort("index", maintain_order=True)
        self.indices, where, self.values = (entries[name].to_numpy() for name in ("index", "line", "value"))
        self.lines = where[self.indices == LABEL]
        self.rows = np.searchsorted(self.lines, where)
        for at in np.flatnonzero((np.diff(self.indices) == 0) & (np.diff(where) == 0))[:1]:
            raise file.error(f"index {self.indices[at]} occurs twice: keep one", f"line {where[at]}")
        from_zero = 0 in self.indices
        if from_zero:
            file.warn(
                "its indices start at 0 and are used as written: check that every site counts from 0",
                note="LIBSVM indices start at 0: the model is wrong if another site counts from 1",
            )
        named = set(map(int, filter(is_index, map(column_key, file.asked))))
        features = sorted(named.union(range(0 if from_zero else 1, self.indices[-1] + 1)))
        names = {LABEL: "label"} | {index: str(index) for index in features}
        self.names: Mapping[int, str] = {at: name for at, name in names.items() if file.allows(name)}

    def _entries(self, lines: list[str], first: int) -> pl.DataFrame:
        """The line, index and value of every label and pair."""
        token, is_label = pl.col("token"), pl.col("line").is_first_distinct()
        index, cell = (token.str.splitn(":", 2).struct[part] for part in (0, 1))
        entries = (
            pl.LazyFrame({"line": np.arange(first, first + len(lines)), "token": lines})
            .with_columns(token.str.replace("(^|[^:])#.*", "$1").str.extract_all(r"\S+"))
            .explode("token")
            .filter(token.is_not_null() & ~token.str.starts_with("qid:"))
            .with_columns(label=is_label, index=index.cast(pl.Int64, strict=False), cell=cell)
            .with_columns(cell=pl.when("label").then(token).otherwise("cell"))
            .with_columns(value=pl.col("cell").cast(pl.Float64, strict=False))
            .collect()
        )
        entries = self._with_words(self._shown(entries))
        faults = {
            "is not index:value": ~pl.col("label") & ~token.str.contains("^[0-9]+:."),
            f"has an index past the limit of {MAX_COLUMNS:,}: renumber the features": ~pl.col("label")
            & (pl.col("index").fill_null(MAX_COLUMNS + 1) > MAX_COLUMNS),
            "does not hold a finite number: correct it, or name a code for no value in --missing": _odd(),
        }
        for problem, fault in faults.items():
            for line, text in entries.filter(fault).select("line", "token").head(1).rows():
                raise self.file.error(f"{quoted(text)} {problem}", f"line {line}")
        return entries.select(
            "line",
            index=pl.when("label").then(LABEL).otherwise("index"),
            value="value",
        )

    def _shown(self, entries: pl.DataFrame) -> pl.DataFrame:
        """Without the pairs of hidden indices. A hidden label stays as a zero, to mark its row."""
        if self.file.only is None:
            return entries
        allowed = pl.col("index").is_in(list(map(int, filter(is_index, self.file.only)))).fill_null(False)
        entries = entries.filter(pl.col("label") | allowed | ~pl.col("token").str.contains("^[0-9]+:"))
        if self.file.allows("label"):
            return entries
        return entries.with_columns(value=pl.when("label").then(0.0).otherwise("value"))

    def _with_words(self, entries: pl.DataFrame) -> pl.DataFrame:
        """A word that stands for no value becomes NaN, and so does a code too large to be a value."""
        gaps = []
        for at, label, index, cell in (
            entries.with_row_index("at").filter(_odd())["at", "label", "index", "cell"].rows()
        ):
            if not (cell and self.book["label" if label else str(index)].absent([cell])):
                break
            gaps.append(at)
        return entries.with_columns(entries["value"].scatter(gaps, np.nan))

    def read(
        self, numeric: Sequence[int], categorical: Mapping[int, Expected], targets: Sequence[int] = ()
    ) -> Rows:
        columns: dict[int, Column] = {
            index: self._numbers(index, dense=index in (LABEL, *targets)) for index in numeric
        }
        for index, expected in categorical.items():
            name, column = self.names[index], self._sparse(index)
            codes = self.book[name]
            # An absent index is zero, which is a level even if a zero that is written is missing.
            values = np.where((column.values == 0) & ("0" in codes.missing), np.nan, column.values)
            levels = Levels(self.file, name, replace(codes, missing=codes.missing - {"0"}), expected)
            levels.add(numbers=pl.Series(_dense(replace(column, values=values))))
            columns[index] = levels.finish()
        return Rows(self.lines, columns)

    def _numbers(self, index: int, dense: bool) -> Column:
        name, column = self.names[index], self._sparse(index)
        if (codes := self.book[name]).recode:  # which may turn the zeros into something else
            check_recoded_to_numbers(self.file, name, codes)
            note_recoding(self.file, name, codes.recodes(_dense(column)))
            return codes.numbers(_dense(column))
        if codes.missing:
            column = replace(column, values=codes.numbers(column.values))
        return _dense(column) if dense else column

    def contents(self) -> Iterator[Rows]:
        columns = {at: self._sparse(at) for at in self.names}
        yield Rows(self.lines, {at: replace(c, values=rounded(c.values)) for at, c in columns.items()})

    def summarise(self, numeric: Iterable[int]) -> tuple[int, list[ColumnSummary]]:
        return len(self.lines), [
            ColumnSummary(
                name, "number", int(np.isnan(self.book[name].numbers(self._sparse(at).values)).sum())
            )
            for at, name in self.names.items()
        ]

    def _sparse(self, index: int) -> Sparse:
        start, stop = self.indices.searchsorted((index, index + 1))
        return Sparse(len(self.lines), self.rows[start:stop], self.values[start:stop])


def _odd() -> pl.Expr:
    value = pl.col("value").fill_null(np.inf)
    return value.is_not_nan() & (value.abs() > MAX_MAGNITUDE)


def _dense(column: Sparse) -> Floats:
    values = np.zeros(len(column))
    values[column.rows] = column.values
    return values
