"""This module turns the cells of a table into columns of numbers and levels."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import filterfalse

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Column
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_MAGNITUDE
from dnadmm.data.readers.columns import fingerprints, markers, notation
from dnadmm.data.readers.columns.advice import why_no_number
from dnadmm.data.readers.columns.codes import Codebook, ExpectedLevels
from dnadmm.data.readers.columns.levels import LevelCollector, check_recoded_to_numbers, note_recoding
from dnadmm.data.readers.datasets.selection import renamed
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.source import ColumnSummary, ParsedRows
from dnadmm.data.readers.table import Batch, CellTable
from dnadmm.study.column_options import missing_flag

_MARK_NAMES = {".": "point", ",": "comma"}
_SAMPLE_CELLS = 1000  # by which a column is judged to be text


class TableSource:
    """Offers a `CellTable` as a `ColumnSource`.

    One decimal mark holds for the whole file. Unless the options give it, it stays unknown until the cells of
    a numeric column show it, and until then a cell such as `1,234` is refused. A cell of a numeric column
    that is neither a usable number nor missing is called stray.
    """

    indexed = False

    def __init__(self, file: File, table: CellTable):
        self.file = file
        self.table = table
        self.unit = table.unit
        self.names: Mapping[int, str] = renamed(file, table.names)
        self.mark: str | None = file.reading.decimal
        codebook = Codebook(file.reading)
        self.general_codes = codebook.general
        self.codes = {at: codebook[name] for at, name in self.names.items()}
        missing_everywhere = codebook.general.missing.difference(*file.reading.not_missing.values())
        self.missing_in_every_column = [*markers.MISSING, *missing_everywhere]
        self.recoded = set[int]()  # the columns of numbers in which a cell was recoded

    def read(
        self, numeric: Sequence[int], categorical: Mapping[int, ExpectedLevels], targets: Sequence[int] = ()
    ) -> ParsedRows:
        for at in numeric:
            self._check_use_as_numbers(at)
        lines = [np.empty(0, dtype=np.intp)]
        numbers = {at: bytearray() for at in numeric}  # these grow in place: joining would hold all twice
        collectors = {at: self._level_collector(at, expected) for at, expected in categorical.items()}
        expected_levels = {level for expected in categorical.values() for level in expected.levels}
        for batch in self._batches(numeric, expected_levels):
            values, stray = self._numbers(batch, numeric)
            if stray.any():
                row, which = np.argwhere(stray.T)[0]
                raise self._not_a_number(batch, numeric[which], row, target=numeric[which] in targets)
            lines.append(batch.lines)
            for at, column in zip(numeric, values, strict=True):
                numbers[at] += column.data
            for at, collector in collectors.items():
                collector.add(batch.text.get(at), batch.numbers.get(at))

        columns: dict[int, Column] = {at: np.frombuffer(buffer) for at, buffer in numbers.items()}
        for at in numeric:
            if self.codes[at].recode:
                note_recoding(self.file, self.names[at], happened=at in self.recoded)
        for at, collector in collectors.items():
            finished = collector.finish(self._respell)
            self._check_encoding(at, finished.levels)
            columns[at] = finished
        return ParsedRows(np.concatenate(lines), columns)

    def _check_use_as_numbers(self, column: int) -> None:
        """Refuse a column of numbers that is recoded to text, and warn of one that is formatted as dates."""
        check_recoded_to_numbers(self.file, self.names[column], self.codes[column])
        if column in self.table.periods:
            self.file.warn(
                f"column {quoted(self.names[column])} has a format for dates or times, but is used as the "
                "number that is stored. Other programs count from other days, or in other units",
                note="a column with a format for dates or times was used as the number that is stored",
            )

    def _level_collector(self, column: int, expected: ExpectedLevels) -> LevelCollector:
        return LevelCollector(
            self.file,
            self.names[column],
            self.codes[column],
            expected,
            typed=self.unit != "line",  # only text files have lines, and only they have no types
            as_dates=self.table.periods.get(column),
        )

    def contents(self) -> Iterator[ParsedRows]:
        numeric = [at for at in self.names if not self._is_text(self.table.sample, at)]
        for batch in self.table.batches(()):
            self._detect_decimal_mark(batch, numeric)
            columns = fingerprints.of_columns(batch, list(self.names), self.mark or ".")
            yield ParsedRows(batch.lines, dict(columns))

    def summarise(self, numeric: Iterable[int]) -> tuple[int, list[ColumnSummary]]:
        likely_numeric = [at for at in numeric if not self._is_text(self.table.sample, at)]
        columns = list(self.names)
        rows = 0
        missing = np.zeros(len(columns), dtype=int)
        text_columns: set[int] = set()
        for batch in self._batches(likely_numeric):
            values, stray = self._numbers(batch, columns)
            rows += len(batch)
            for which, at in enumerate(columns):
                kept = self.codes[at].kept
                if kept and at not in likely_numeric:  # a code that --not-missing keeps is text
                    stray[which] |= batch.cells(at).is_in(list(kept)).to_numpy()
            missing += (np.isnan(values) & ~stray).sum(axis=1)
            for which in np.flatnonzero(stray.any(axis=1)).tolist():
                at = columns[which]
                if at in likely_numeric and at not in text_columns:
                    error = self._not_a_number(batch, at, stray[which].argmax(), target=False)
                    self.file.warnings.append(str(error))
                text_columns.add(at)
        if not self.table.sample.numbers or self.mark:
            self.file.facts["decimal mark"] = _MARK_NAMES[self.mark or "."]
        return rows, [
            ColumnSummary(self.names[at], "text" if at in text_columns else "number", int(count))
            for at, count in zip(columns, missing, strict=True)
        ]

    def _batches(self, numeric: Sequence[int], levels: Collection[str] = ()) -> Iterator[Batch]:
        """Yield the table's batches, and let the table parse the `numeric` columns itself where that is safe.

        A table that does so reads a decimal point, and blanks the codes for no value in every column. So none
        of those codes may be needed as one of the `levels`, or by an option.
        """
        reading = self.file.reading
        needed = set(levels).union(*reading.not_missing.values(), *reading.recode.values())
        self._detect_decimal_mark(self.table.sample, numeric)
        has_point = self.mark == "." or (self.mark is None and self.table.point_is_decimal)
        table_may_parse = (
            has_point and needed.isdisjoint(self.general_codes.words) and not reading.not_missing
        )
        for batch in self.table.batches(set(numeric) if table_may_parse else ()):
            self._detect_decimal_mark(batch, numeric)
            yield batch

    def _detect_decimal_mark(self, batch: Batch, numeric: Sequence[int]) -> None:
        """Set the decimal mark if it is still unknown and this batch shows it.

        Only numeric columns have a say: `1,2` elsewhere may be a list.
        """
        if self.mark is not None:
            return
        if with_text := [at for at in numeric if at in batch.text]:
            self.mark = notation.decimal_mark(self._stacked(batch, with_text))

    def _stacked(self, batch: Batch, columns: Sequence[int]) -> pl.Series:
        """Return the trimmed text of these columns end to end, with null for every missing or recoded cell.

        Stacked so, a wide table costs no more calls to Polars than a narrow one.
        """
        parts = [self._without_own_codes(batch, at) for at in columns]
        cells = pl.concat(parts, rechunk=True).str.strip_chars()
        blank = cells.is_in(self.missing_in_every_column)
        if cells.str.starts_with("#").any():
            blank |= cells.str.contains(markers.ERROR_VALUE)
        return cells.set(blank.fill_null(False), None)

    def _without_own_codes(self, batch: Batch, column: int) -> pl.Series:
        """Return a column's text. If it has codes of its own, its missing and recoded cells become null."""
        cells = batch.text[column]
        codes = self.codes[column]
        if codes is self.general_codes:
            return cells
        is_code = cells.str.strip_chars().is_in([*codes.missing, *codes.recode])
        return cells.set(is_code.fill_null(False), None)

    def _numbers(self, batch: Batch, columns: Sequence[int]) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the values of these columns, and a mask of their stray cells. Both are (columns, rows)."""
        values = np.full((len(columns), len(batch)), np.nan)
        stray = np.zeros(values.shape, dtype=bool)
        if with_text := [which for which, at in enumerate(columns) if at in batch.text]:
            cells = self._stacked(batch, [columns[which] for which in with_text])
            parsed = notation.parse(cells, self.mark or ".")
            unread = (cells.is_not_null() & parsed.is_null()) | self._has_ambiguous_mark(cells)
            values[with_text] = parsed.to_numpy().reshape(len(with_text), -1)
            stray[with_text] = unread.to_numpy().reshape(len(with_text), -1)
        for column_values, at in zip(values, columns, strict=True):
            if self.codes[at].recode:
                self._recode(batch, at, column_values)
            else:
                self._apply_codes(batch, at, column_values)
        return values, stray | (np.abs(values) > MAX_MAGNITUDE)

    def _apply_codes(self, batch: Batch, column: int, values: Floats) -> None:
        """Apply the codes that count by value to the parsed `values` in place, and add the stored numbers."""
        codes = self.codes[column]
        if column in batch.text and (codes.missing or codes.recode):
            values[:] = codes.numbers(values)
        if column in batch.numbers:
            stored = batch.numbers[column]
            if not stored.dtype.is_float():
                stored = stored.cast(pl.Float64)
            found = codes.numbers(stored.to_numpy())
            values[:] = np.where(np.isnan(found), values, found) if column in batch.text else found

    def _recode(self, batch: Batch, column: int, values: Floats) -> None:
        """Apply a column's codes to `values`, by value and then by spelling, and record any recoding."""
        codes = self.codes[column]
        cells = batch.cells(column)
        if codes.recodes(values) or codes.recodes(cells.cast(pl.Float64, strict=False).to_numpy()):
            self.recoded.add(column)
        self._apply_codes(batch, column, values)
        for old in cells.filter(cells.is_in(list(codes.recode))).unique():
            values[(cells == old).to_numpy()] = codes.new_number(old)
            self.recoded.add(column)

    def _has_ambiguous_mark(self, cells: pl.Series) -> pl.Series | bool:
        """Mark the cells such as `1,234`, whose value depends on a decimal mark that is still unknown."""
        if self.mark is not None:
            return False
        marks = "," if self.table.point_is_decimal else ".,"
        return cells.str.contains(notation.ambiguous(marks)).fill_null(False)

    def _respell(self, levels: list[str]) -> list[str]:
        """Write levels that are all numbers with a decimal point and no thousands marks.

        They must be the same levels at a site that writes numbers another way.
        """
        cells = pl.Series(levels, dtype=pl.String)
        mark = self.mark
        if not mark:
            mark = "." if self.table.point_is_decimal else notation.decimal_mark(cells)
        if mark is None or self.table.sample.numbers:
            return levels
        numbers = notation.plain(cells, mark)
        return levels if numbers.has_nulls() else numbers.to_list()

    def _check_encoding(self, column: int, levels: Sequence[str]) -> None:
        """Note a guessed encoding on which a level depends, and raise an error if the guess is in doubt.

        A misspelled name stops the run, but a misspelled level would pass for one that other sites lack.
        """
        level = next(filterfalse(str.isascii, levels), None)
        if level and self.file.encoding_note:
            self.file.note(self.file.encoding_note)
        if level and self.file.encoding_in_doubt:
            page = self.file.facts["encoding"]
            raise self.file.error(
                f"the encoding is in doubt. If {quoted(level)} is spelled right, give --encoding {page}. "
                "If not, give the right one or save the file as UTF-8",
                f"column {quoted(self.names[column])}",
                public="its file needs --encoding",
            )

    def _sample_values(self, batch: Batch, column: int, distinct: bool = False) -> list[str]:
        """Return the first cells of a column that are neither missing nor recoded."""
        codes = self.codes[column]
        cells = batch.cells(column)
        cells = cells.filter(~cells.is_in([*codes.words, *codes.recode]))
        cells = cells.unique(maintain_order=True) if distinct else cells
        return [cell for cell in cells.head(_SAMPLE_CELLS) if not markers.is_marker(cell)]

    def _is_text(self, batch: Batch, column: int) -> bool:
        """Tell whether fewer than half of the column's first values are numbers."""
        cells = self._sample_values(batch, column)
        return sum(map(notation.is_number, cells)) < len(cells) / 2

    def _not_a_number(self, batch: Batch, column: int, row: np.intp, target: bool) -> InputError:
        """Make the error for a stray cell, with the advice that suits the cell and its column."""
        name = self.names[column]
        cell = batch.cells(column)[int(row)]
        where = f"{self.unit} {batch.lines[row]}, column {quoted(name)}"
        size = abs(notation.parse(pl.Series([cell]), self.mark or ".")[0] or 0)
        public = "its file has a cell that is not a number in a numeric column"
        if size > MAX_MAGNITUDE:
            problem = f"is infinite or past {MAX_MAGNITUDE:g}: correct it, or give {missing_flag(name, cell)}"
        elif notation.is_number(cell) and self.mark is None:
            problem = "leaves the decimal mark in doubt: give --decimal . or --decimal ,"
            public = "its file needs --decimal"
        elif notation.is_number(cell) and self.mark:
            problem = f"does not fit a decimal {_MARK_NAMES[self.mark]}: correct it, or give --decimal"
        else:
            others = [*self._sample_values(batch, column, distinct=True), *self.codes[column].recode.values()]
            problem, public = why_no_number(name, cell, others, target)
        return self.file.error(f"{quoted(cell)} {problem}", where, self.file.with_column_name(name, public))
