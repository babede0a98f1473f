"""The top of a table: titles, a header of one row or several, and rows of labels or units under it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, repeat, takewhile
from statistics import median_high

from dnadmm.errors import InputError
from dnadmm.limits import MAX_SKIPPED_ROWS
from dnadmm.names import column_key, listing, tidy
from dnadmm.tables.file import File, quoted
from dnadmm.tables.markers import MISSING, is_marker
from dnadmm.tables.notation import is_number
from dnadmm.tables.table import Row

_WORD = re.compile(r"[^\W\d]|^\W*%\W*$")
_DEFAULT_CODES = frozenset(MISSING)
_MOST_LEVELS = 4  # rows of a header
_NO_HEADING = re.compile(r"Unnamed: \d+.*")


def could_be_index(body: Sequence[Row], column: int) -> bool:
    """Words, or whole numbers that mostly ascend or never repeat."""
    numbers = [cell for row in body if is_number(cell := row.cell(column))]
    if not all(map(str.isdecimal, numbers)):
        return False
    falls = sum(float(upper) > float(lower) for upper, lower in pairwise(numbers))
    steps = sum(float(upper) < float(lower) for upper, lower in pairwise(numbers))
    return len(set(numbers)) == len(numbers) or 5 * falls < steps


def _heading(row: Row, column: int) -> str:
    """A sheet gives the year 2020 as 2020.0."""
    return "" if _NO_HEADING.fullmatch(row.cell(column)) else tidy(row.cell(column)).removesuffix(".0")


def _counts(body: Sequence[Row]) -> bool:
    return any(all(row.cell(0) == str(at) for at, row in enumerate(body[:20], base)) for base in (0, 1))


def _repeats(names: Sequence[str]) -> int:
    keys = [column_key(name) for name in names if name]
    return len(keys) - len(set(keys))


class Top:
    """Tells titles, header and data apart by the columns that hold numbers further down."""

    def __init__(self, file: File, rows: Sequence[Row], unit: str):
        self.file, self.rows, self.unit = file, rows, unit
        self.missing = {*MISSING, *file.reading.codes}
        self.filled = median_high(row.filled for row in rows[len(rows) // 2 :])
        self._judge_columns([str(at + 1) for at in range(max(len(row.cells) for row in rows))])

    def _judge_columns(self, names: Sequence[str]) -> None:
        """The options' codes count only in columns known not to be hidden, or they could test for a word."""
        self.coded = {at for at, name in enumerate(names) if self.file.shows(name)}
        lower = self.rows[len(self.rows) // 2 :]
        self.numeric = [
            at
            for at in range(max(len(row.cells) for row in lower))
            if sum(is_number(row.cell(at)) - self._is_word(row, at) for row in lower) > 0
        ]

    def find(self) -> tuple[list[str], int]:
        """The names, if there is a header, and the line at which the data starts."""
        first, has_header = self._first_row()
        if not has_header:
            self.file.facts["header"] = "none"
            self._report_titles(first)
            return [], self._after_skipped(first, self.rows[first].line if first else 1)
        first, last = self._header_rows(first)
        lines = f"{self.unit} {self.rows[first].line}"
        if last > first:
            lines = f"{self.unit}s {self.rows[first].line} to {self.rows[last].line}"
        self.file.facts["header"] = lines
        self._report_titles(first)
        names = self._joined(self.rows[first : last + 1])
        if self.file.hides:
            self._judge_columns(names)
        if last > first:
            self.file.warn(
                f"{lines} are read as one header, which gives {listing([*map(quoted, filter(None, names))])}",
                note="a header of several rows was read as one",
            )
        if self.file.reading.skip_rows is None:
            self._check_first_rows(last)
        return names, self._after_skipped(last + 1, self.rows[last].next_line)

    def looks_like_data(self, row: Row) -> bool:
        if not self.numeric:
            return self._recurs(row)
        return self._numbers(row) > self._words(row)

    def _first_row(self) -> tuple[int, bool]:
        """The first row of the table or the likeliest row of names, and whether it is the latter."""
        first = next((at for at, row in enumerate(self.rows) if not self._is_title(row)), 0)
        if self.file.reading.header is False:
            return first, False
        data = next((at for at, row in enumerate(self.rows) if self._is_data(row)), len(self.rows))
        above = [at for at in range(first, min(data + 1, len(self.rows))) if at < data or self._names(at)]
        best = max(above, key=self._likeness, default=first)
        if self.file.reading.header or self._names(best) or self._is_header(self.rows[best]):
            return best, True
        return first, False

    def _report_titles(self, first: int) -> None:
        if first:
            self.file.facts["skipped lines"] = f"{self.rows[first].line - 1} above the table"
            self.file.note("text above the table was skipped")

    def _header_rows(self, best: int) -> tuple[int, int]:
        """The first and last row of a header that groups its columns, or else `best` twice."""
        first = last = best
        while self._continues(last):
            last += 1
        for top in range(best - 1, max(best - _MOST_LEVELS, -1), -1):
            if self.rows[top].next_line != self.rows[top + 1].line or self.rows[top].cells[0].startswith("#"):
                break
            if self._completes(top, first, last):
                first = top
        return first, last

    def _continues(self, at: int) -> bool:
        """Whether the next row names the columns under a heading that spans several."""
        rest = self.rows[at + 1 + (self.file.reading.skip_rows or 0) :]
        if len(rest) < 2 or self.rows[at + 1].line != self.rows[at].next_line:
            return False
        upper, lower = self.rows[at], self.rows[at + 1]
        used = [column for column in range(len(upper.cells)) if any(row.cell(column) for row in rest[1:])]
        spanned = {
            column
            for left, column in pairwise(used)
            if any(upper.cells[:column]) and _heading(upper, column) in ("", _heading(upper, left))
        }
        if not spanned or not all(map(lower.cell, spanned)):
            return False
        if self.file.reading.skip_rows and self.looks_like_data(rest[0]):
            return False
        alone = [column for column in used if upper.cell(column) and not {column, column + 1} & spanned]
        open_below = bool(alone) and all(lower.cell(column) in ("", upper.cell(column)) for column in alone)
        return open_below or self._is_heading(lower)

    def _completes(self, top: int, first: int, last: int) -> bool:
        """Whether a row above names a column that the header leaves blank, or parts two of one name."""
        upper, body = self.rows[top], self.rows[last + 1 :]
        names, wider = (self._joined(self.rows[at : last + 1]) for at in (first, top))
        if len(self._asked(wider)) > len(self._asked(names)):
            return True
        if upper.filled < 2:
            return False
        gained = (at for at, name in enumerate(names) if wider[at] and not name)
        if any(any(row.cell(at) for row in body) and not (at == 0 and _counts(body)) for at in gained):
            return True
        return _repeats(wider) < _repeats(names)

    def _joined(self, rows: Sequence[Row]) -> list[str]:
        """A name is the column's lowest cell, after the heading above if it needs that or is asked for so."""
        width = max(len(row.cells) for row in rows)
        names = [tidy(rows[-1].cell(at)) for at in range(width)]
        for row in reversed(rows[:-1]):
            uses, heading = Counter(map(column_key, names)), ""
            uses_above = Counter(_heading(row, at) for at in range(width))
            names_above = self._asked(row.cells) - self._asked(names)  # and units below
            for at, name in enumerate(names):
                own = _heading(row, at)
                heading = own or heading
                full = f"{heading} {name.removesuffix('.0')}".strip()
                stands_alone = own and uses_above[own] == 1 and (at + 1 == width or _heading(row, at + 1))
                if not name or name == own or (names_above and stands_alone and not self._asked([name])):
                    names[at], heading = own, ""
                elif uses[column_key(name)] > 1 or is_number(name) or self._asked([full]):
                    names[at] = full
        return names

    def _check_first_rows(self, last: int) -> None:
        """Labels and units are never skipped by a guess: a first row of bad cells looks the same."""
        below = self.rows[last + 1 : -1]
        if headings := list(takewhile(self._is_heading, below[:MAX_SKIPPED_ROWS])):
            row = headings[0]
            if row.cells != self.rows[last].cells:
                raise self.file.error(
                    f"{quoted(', '.join(row.cells))} is under the header and is not data. If it holds labels "
                    f"or units, give --skip-rows {len(headings)}. If it is data, give --skip-rows 0",
                    f"{self.unit} {row.line}",
                    public="its file has rows under the header that are not data, which needs --skip-rows",
                )

    def _is_heading(self, row: Row) -> bool:
        """Words over the numbers, and nothing that the rows of data hold too. Or the columns' numbers."""
        if len(row.cells) > 2 and all(_heading(row, at) == str(at + 1) for at in range(len(row.cells))):
            below = [other for other in self.rows if other.line > row.line]
            texts = (all(self._is_word(other, at) for other in below) for at in range(len(row.cells)))
            return len(below) > 9 and any(texts)
        if not self.numeric:
            below = [other for other in self.rows if other.line > row.line]
            columns = [Counter(map(Row.cell, below, repeat(at))) for at in range(len(row.cells))]
            new = [
                cell not in seen
                for cell, seen in zip(row.cells, columns, strict=True)
                if len(seen) <= len(below) / 3
            ]
            return len(new) > 1 and all(new) and all(self._is_word(row, at) for at in range(len(row.cells)))
        worded = sum(self._is_word(row, at) and bool(_WORD.search(row.cell(at))) for at in self.numeric)
        worded += row.filled > 1 and not "".join(row.cells).strip("-–[]()")  # a rule, or no units at all
        if self._numbers(row) or not worded or (row.filled == 1 and len(self.numeric) > 1 and row.cells[0]):
            return False
        data = [other for other in self.rows if other.line > row.line and self._numbers(other)]
        words = [(at, cell) for at, cell in enumerate(row.cells) if self._is_word(row, at)]
        return not any(other.cell(at) == cell for at, cell in words for other in data)

    def _after_skipped(self, first: int, start: int) -> int:
        """The line after the rows of --skip-rows. Empty rows count where that spares a row of data."""
        wanted, skipped, empty = self.file.reading.skip_rows or 0, list[Row](), 0
        for row in self.rows[first : first + wanted]:
            empty += row.line - start
            if self.looks_like_data(row) and len(skipped) + empty >= wanted:
                break
            skipped.append(row)
            start = row.next_line
        if data := [row for row in skipped if self.looks_like_data(row)]:
            self.file.warn(
                f"--skip-rows leaves out {self.unit} {data[0].line}, which looks like data. "
                "If it is, give this file a smaller --skip-rows",
                note="--skip-rows left out rows that look like data",
            )
        return start

    def _is_word(self, row: Row, column: int) -> bool:
        cell = row.cell(column)
        missing = self.missing if column in self.coded or not self.file.hides else _DEFAULT_CODES
        return cell not in missing and not is_number(cell) and not is_marker(cell)

    def _words(self, row: Row) -> int:
        return sum(self._is_word(row, at) for at in self.numeric)

    def _numbers(self, row: Row) -> int:
        return sum(is_number(row.cell(at)) for at in self.numeric)

    def _names(self, at: int) -> int:
        return len(self._asked(self.rows[at].cells))

    def _asked(self, cells: Sequence[str]) -> set[str]:
        return self.file.expected & set(map(column_key, cells))

    def _likeness(self, at: int) -> tuple[int, bool, int]:
        row = self.rows[at]
        return self._names(at), self._words(row) > 0, row.filled

    def _is_data(self, row: Row) -> bool:
        return row.filled >= self.filled and not self._words(row)

    def _is_title(self, row: Row) -> bool:
        at, opening = next((at, cell) for at, cell in enumerate(row.cells) if cell)
        beside_index = row.cells == ["", opening] and column_key(opening) in self.file.expected
        return self._is_word(row, at) and row.filled <= self.filled / 2 and not beside_index

    def _is_header(self, row: Row) -> bool:
        words, numbers = self._words(row), self._numbers(row)
        if words > numbers or (not self.numeric and self.file.expected):
            return True
        if not self.numeric and self._recurs(row):
            return False
        labels = [cell for cell in row.cells if cell]
        counts = any(labels == [str(base + n) for n in range(len(labels))] for base in (0, 1))
        if words or not self.numeric or (counts and self._stands_out(row)):
            raise self._ambiguous(row)
        return False

    def _recurs(self, row: Row) -> bool:
        """In a table of words alone, names are what does not come again further down."""
        others = [other for other in self.rows if other is not row]
        again = sum(any(other.cell(at) == cell for other in others) for at, cell in enumerate(row.cells))
        return again > len(row.cells) / 2

    def _stands_out(self, row: Row) -> bool:
        """pandas heads unnamed columns 0, 1, 2. Among small whole numbers, that is as likely to be data."""
        below = (cell for other in self.rows for cell in other.cells if is_number(cell))
        return row.filled > 3 or (row.cells[0] in ("", "0") and not all(map(str.isdecimal, below)))

    def _ambiguous(self, row: Row) -> InputError:
        return self.file.error(
            f"{quoted(', '.join(row.cells))} could be names or data: give --header or --no-header",
            f"{self.unit} {row.line}",
            public="its file needs --header or --no-header",
        )
