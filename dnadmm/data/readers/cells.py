"""From the cells of a table to columns of numbers and levels."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import filterfalse

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Column
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_MAGNITUDE
from dnadmm.data.readers import markers, notation, spelling
from dnadmm.data.readers.advice import why_no_number
from dnadmm.data.readers.codes import Codebook, Expected
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.levels import Levels, check_recoded_to_numbers, note_recoding
from dnadmm.data.readers.selection import renamed
from dnadmm.data.readers.source import ColumnSummary, Rows
from dnadmm.data.readers.table import Batch, Table
from dnadmm.study.column_options import missing_flag

_MARK_NAMES = {".": "point", ",": "comma"}


class Cells:
    """A `Source` for a table. One decimal mark holds for the whole file."""

    indexed = False

    def __init__(self, file: File, table: Table):
        self.file, self.table, self.unit = file, table, table.unit
        self.names: Mapping[int, str] = renamed(file, table.names)
        self.mark: str | None = file.reading.decimal
        book = Codebook(file.reading)
        self.general, self.codes = book.general, {at: book[name] for at, name in self.names.items()}
        self.blanks = [*markers.MISSING, *book.general.missing.difference(*file.reading.not_missing.values())]
        self.recoded = set[int]()  # the columns of numbers in which a cell was recoded

    def read(
        self, numeric: Sequence[int], categorical: Mapping[int, Expected], targets: Sequence[int] = ()
    ) -> Rows:
        for at in numeric:
            check_recoded_to_numbers(self.file, self.names[at], self.codes[at])
            if at in self.table.periods:
                self.file.warn(
                    f"column {quoted(self.names[at])} has a format for dates or times, but is used as the "
                    "number that is stored. Other programs count from other days, or in other units",
                    note="a column with a format for dates or times was used as the number that is stored",
                )
        lines = [np.empty(0, dtype=np.intp)]
        numbers = {at: bytearray() for at in numeric}  # these grow in place: joining would hold all twice
        levels = {
            at: Levels(
                self.file,
                self.names[at],
                self.codes[at],
                expected,
                typed=self.unit != "line",
                as_dates=self.table.periods.get(at),
            )
            for at, expected in categorical.items()
        }
        for batch in self._batches(
            numeric, {level for known in categorical.values() for level in known.levels}
        ):
            values, stray = self._numbers(batch, numeric)
            if stray.any():
                row, which = np.argwhere(stray.T)[0]
                raise self._not_a_number(batch, numeric[which], row, numeric[which] in targets)
            lines.append(batch.lines)
            for at, column in zip(numeric, values, strict=True):
                numbers[at] += column.data
            for at in categorical:
                levels[at].add(batch.text.get(at), batch.numbers.get(at))
        columns: dict[int, Column] = {at: np.frombuffer(buffer) for at, buffer in numbers.items()}
        for at in numeric:
            if self.codes[at].recode:
                note_recoding(self.file, self.names[at], at in self.recoded)
        for at in categorical:
            columns[at] = found = levels[at].finish(self._respell)
            self._check_spelling(at, found.levels)
        return Rows(np.concatenate(lines), columns)

    def contents(self) -> Iterator[Rows]:
        numeric = [at for at in self.names if not self._is_text(self.table.sample, at)]
        for batch in self.table.batches(()):
            self._look_for_mark(batch, numeric)
            yield Rows(batch.lines, dict(spelling.values(batch, list(self.names), self.mark or ".")))

    def summarise(self, numeric: Iterable[int]) -> tuple[int, list[ColumnSummary]]:
        likely = [at for at in numeric if not self._is_text(self.table.sample, at)]
        every = list(self.names)
        rows, missing, text = 0, np.zeros(len(every), dtype=int), set()
        for batch in self._batches(likely):
            values, stray = self._numbers(batch, every)
            rows += len(batch)
            for place, at in enumerate(every):
                if (kept := self.codes[at].kept) and at not in likely:
                    stray[place] |= batch.cells(at).is_in(list(kept)).to_numpy()
            missing += (np.isnan(values) & ~stray).sum(axis=1)
            for which in np.flatnonzero(stray.any(axis=1)):
                if every[which] in likely and every[which] not in text:
                    error = self._not_a_number(batch, every[which], stray[which].argmax(), target=False)
                    self.file.warnings.append(str(error))
                text.add(every[which])
        if not self.table.sample.numbers or self.mark:
            self.file.facts["decimal mark"] = _MARK_NAMES[self.mark or "."]
        return rows, [
            ColumnSummary(self.names[at], "text" if at in text else "number", int(count))
            for at, count in zip(every, missing, strict=True)
        ]

    def _batches(self, numeric: Sequence[int], levels: Collection[str] = ()) -> Iterator[Batch]:
        """A table that parses numbers itself blanks the codes for no value in every column."""
        reading = self.file.reading
        needed = set(levels).union(*reading.not_missing.values(), *reading.recode.values())
        self._look_for_mark(self.table.sample, numeric)
        plain = self.mark == "." or (self.mark is None and self.table.point_is_decimal)
        plain = plain and needed.isdisjoint(self.general.words) and not reading.not_missing
        for batch in self.table.batches(set(numeric) if plain else ()):
            self._look_for_mark(batch, numeric)
            yield batch

    def _look_for_mark(self, batch: Batch, numeric: Sequence[int]) -> None:
        """Only numeric columns have a say: `1,2` elsewhere may be a list."""
        if self.mark is None and (written := [at for at in numeric if at in batch.text]):
            self.mark = notation.decimal_mark(self._stacked(batch, written))

    def _stacked(self, batch: Batch, columns: Sequence[int]) -> pl.Series:
        """The columns end to end, so that a wide table costs no more calls than a narrow one."""
        cells = pl.concat(
            [self._without_own_codes(batch, at) for at in columns], rechunk=True
        ).str.strip_chars()
        blank = cells.is_in(self.blanks)
        if cells.str.starts_with("#").any():
            blank |= cells.str.contains(markers.ERROR_VALUE)
        return cells.set(blank.fill_null(False), None)

    def _without_own_codes(self, batch: Batch, column: int) -> pl.Series:
        cells, codes = batch.text[column], self.codes[column]
        if codes is self.general:
            return cells
        return cells.set(
            cells.str.strip_chars().is_in([*codes.missing, *codes.recode]).fill_null(False), None
        )

    def _numbers(self, batch: Batch, columns: Sequence[int]) -> tuple[Floats, NDArray[np.bool_]]:
        """The values, and which cells are neither usable nor missing. Both are (columns, rows)."""
        values = np.full((len(columns), len(batch)), np.nan)
        stray = np.zeros(values.shape, dtype=bool)
        if written := [which for which, at in enumerate(columns) if at in batch.text]:
            cells = self._stacked(batch, [columns[which] for which in written])
            parsed = notation.parse(cells, self.mark or ".")
            unread = (cells.is_not_null() & parsed.is_null()) | self._in_doubt(cells)
            values[written] = parsed.to_numpy().reshape(len(written), -1)
            stray[written] = unread.to_numpy().reshape(len(written), -1)
        for row, at in zip(values, columns, strict=True):
            if self.codes[at].recode:
                self._recode(batch, at, row)
            else:
                self._decode(batch, at, row)
        return values, stray | (np.abs(values) > MAX_MAGNITUDE)

    def _decode(self, batch: Batch, column: int, values: Floats) -> None:
        """Apply the codes that count by value to what was parsed, and add the numbers that were stored."""
        codes = self.codes[column]
        if column in batch.text and (codes.missing or codes.recode):
            values[:] = codes.numbers(values)
        if column in batch.numbers:
            stored = batch.numbers[column]
            found = codes.numbers((stored if stored.dtype.is_float() else stored.cast(pl.Float64)).to_numpy())
            values[:] = np.where(np.isnan(found), values, found) if column in batch.text else found

    def _recode(self, batch: Batch, column: int, values: Floats) -> None:
        codes, cells = self.codes[column], batch.cells(column)
        hit = codes.recodes(values) or codes.recodes(cells.cast(pl.Float64, strict=False).to_numpy())
        self._decode(batch, column, values)
        for old in cells.filter(cells.is_in(list(codes.recode))).unique():
            values[(cells == old).to_numpy()], hit = codes.new_number(old), True
        if hit:
            self.recoded.add(column)

    def _in_doubt(self, cells: pl.Series) -> pl.Series | bool:
        if self.mark is not None:
            return False
        marks = "," if self.table.point_is_decimal else ".,"
        return cells.str.contains(notation.ambiguous(marks)).fill_null(False)

    def _respell(self, levels: list[str]) -> list[str]:
        """Levels that are all numbers must be the same levels at a site that writes numbers another way."""
        cells = pl.Series(levels, dtype=pl.String)
        mark = self.mark or ("." if self.table.point_is_decimal else notation.decimal_mark(cells))
        if mark is None or self.table.sample.numbers or (numbers := notation.plain(cells, mark)).has_nulls():
            return levels
        return numbers.to_list()

    def _check_spelling(self, column: int, levels: Sequence[str]) -> None:
        """A misspelled name stops the run, but a misspelled level passes for one that others lack."""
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

    def _values(self, batch: Batch, column: int, distinct: bool = False) -> list[str]:
        """The first cells that are neither missing nor recoded."""
        codes, cells = self.codes[column], batch.cells(column)
        cells = cells.filter(~cells.is_in([*codes.words, *codes.recode]))
        cells = cells.unique(maintain_order=True) if distinct else cells
        return [cell for cell in cells.head(1000) if not markers.is_marker(cell)]

    def _is_text(self, batch: Batch, column: int) -> bool:
        cells = self._values(batch, column)
        return sum(map(notation.is_number, cells)) < len(cells) / 2

    def _not_a_number(self, batch: Batch, column: int, row: np.intp, target: bool) -> InputError:
        name, cell = self.names[column], batch.cells(column)[int(row)]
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
            others = [*self._values(batch, column, distinct=True), *self.codes[column].recode.values()]
            problem, public = why_no_number(name, cell, others, target)
        return self.file.error(f"{quoted(cell)} {problem}", where, self.file.naming(name, public))
