"""The top of a table: titles, a header of one row or several, and rows of labels or units under it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, repeat, takewhile
from statistics import median_high

from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_SKIPPED_ROWS
from dnadmm.base.names import column_key, listing, tidy
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.markers import MISSING, is_marker
from dnadmm.data.readers.notation import is_number
from dnadmm.data.readers.table import Row

_WORD = re.compile(r"[^\W\d]|^\W*%\W*$")
_DEFAULT_CODES = frozenset(MISSING)
_MOST_LEVELS = 4  # rows of a header
_YEARS = range(1800, 2101)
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


def year_in(cell: str) -> int:
    """Give the year that the cell could be, or else 0."""
    digits = cell.removesuffix(".0")
    return int(digits) if len(digits) == 4 and digits.isdecimal() and int(digits) in _YEARS else 0


def _counts(body: Sequence[Row]) -> bool:
    return any(all(row.cell(0) == str(at) for at, row in enumerate(body[:20], base)) for base in (0, 1))


def _repeats(names: Sequence[str]) -> int:
    keys = [column_key(name) for name in names if name]
    return len(keys) - len(set(keys))


def without_comments(file: File, rows: Sequence[Row], unit: str) -> Sequence[Row]:
    """Leave out the opening rows that start with #, unless they are the header or data such as `#12`."""
    count = next((at for at, row in enumerate(rows) if not row.is_comment), 0)
    if not count:
        return rows
    below = Top(file, rows[count:], unit)
    if not below.has_names_on_top():
        first_data = next((at for at in range(count) if below.could_be_data(rows[at])), count)
        count = max(first_data - 1, 0)
    if count:
        file.facts["comments"] = f"{count:,} above the table"
        file.note("comment lines were skipped")
    return rows[count:]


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
            if first:
                self.file.warn(f"the text above {self.unit} {self.rows[first].line} is taken for a title")
            return [], self._after_skipped(
                first, self.rows[first].line if first or self._follows_comments else 1
            )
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

    @property
    def _follows_comments(self) -> bool:
        return "comments" in self.file.facts

    def looks_like_data(self, row: Row) -> bool:
        if not self.numeric:
            return self._recurs(row)
        return self._numbers(row) > self._words(row)

    def has_names_on_top(self) -> bool:
        """Tell whether the table surely opens with a header, perhaps under a title."""
        row = next((row for row in self.rows if not self._is_title(row)), self.rows[0])
        if not self.numeric:
            return bool(self._asked(row.cells))
        return self._words(row) > self._numbers(row) or self._is_years(row)

    def could_be_data(self, row: Row) -> bool:
        """Where no column holds numbers, only its width speaks against a row."""
        if not self.numeric:
            return row.filled >= self.filled
        return self._numbers(row) > 0 and not self._words(row)

    def _first_row(self) -> tuple[int, bool]:
        """The first row of the table or the likeliest row of names, and whether it is the latter."""
        first = next((at for at, row in enumerate(self.rows) if not self._is_title(row)), 0)
        if self.file.reading.header is False:
            return self._first_row_of_data(), False
        data = next((at for at, row in enumerate(self.rows) if self._is_data(row)), len(self.rows))
        above = [at for at in range(first, min(data + 1, len(self.rows))) if at < data or self._names(at)]
        best = max(above, key=self._likeness, default=first)
        if self.file.reading.header or self._names(best) or self._is_header(self.rows[best]):
            return best, True
        return self._first_row_of_data(), False

    def _first_row_of_data(self) -> int:
        """With no header below it, a row with many gaps is a title only if it has nothing that data has."""
        full = [row for row in self.rows if not self._is_title(row)]
        for at, row in enumerate(self.rows):
            cells = [(column, cell) for column, cell in enumerate(row.cells) if cell]
            recurs = any(other.cell(column) == cell for column, cell in cells for other in full)
            if recurs or self._numbers(row):
                return at
        return 0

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
            if self.rows[top].next_line != self.rows[top + 1].line or self.rows[top].is_comment:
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
        names = [self._name(rows[-1].cell(at)) for at in range(width)]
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

    def _name(self, cell: str) -> str:
        """A sheet gives the year 2020 as 2020.0, which is its name only where a study spells it so."""
        whole = cell.removesuffix(".0")
        if (
            self.unit == "row"
            and whole.isdecimal()
            and cell not in (*self.file.asked, *(self.file.only or ()))
        ):
            return whole
        return tidy(cell)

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
            below = self._below(row)
            texts = (all(self._is_word(other, at) for other in below) for at in range(len(row.cells)))
            return len(below) > 9 and any(texts)
        if not self.numeric:
            below = self._below(row)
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
        """Where the row could as well be data, the site is asked."""
        words, numbers = self._words(row), self._numbers(row)
        if words > numbers or self._is_years(row):
            return True
        if self._is_beside_an_index(row) and not numbers:
            return True
        if not self.numeric:
            if self.file.expected:
                return True
            if self._recurs(row):
                return False
        if words or not self.numeric or self._is_beside_an_index(row) or self._is_a_scale(row):
            raise self._ambiguous(row)
        return False

    def _below(self, row: Row) -> list[Row]:
        return [other for other in self.rows if other.line > row.line]

    def _is_years(self, row: Row) -> bool:
        """Tell whether the row's numbers are years in order, over columns that hold no such numbers."""
        columns = [at for at in self.numeric if is_number(row.cell(at))]
        years = [year_in(row.cell(at)) for at in columns]
        if len(years) < 2 or not all(years) or len(set(years)) < len(years):
            return False
        if years not in (sorted(years), sorted(years, reverse=True)):
            return False
        below = [other for other in self._below(row) if other.cells != row.cells]  # joined files repeat it
        alike = sum(all(year_in(other.cell(at)) for at in columns) for other in below)
        return bool(below) and not alike

    def _is_beside_an_index(self, row: Row) -> bool:
        """R and pandas leave the first cell of the header empty, over the names or numbers of the rows."""
        below = self._below(row)
        index = [other.cell(0) for other in below]
        if row.cell(0) or row.filled < len(row.cells) - 1 or len(below) < 3 or not all(index):
            return False
        return len(set(index)) == len(index) and could_be_index(below, 0)

    def _is_a_scale(self, row: Row) -> bool:
        """Tell whether the row alone has evenly spaced numbers, as doses or wavelengths in a header are."""
        labels = [cell for cell in row.cells if cell]
        if any(labels == [str(base + n) for n in range(len(labels))] for base in (0, 1)):
            return self._stands_out(row)
        return self._is_evenly_spaced(row) and not any(map(self._is_evenly_spaced, self._below(row)))

    def _is_evenly_spaced(self, row: Row) -> bool:
        cells = [_heading(row, at) for at in self.numeric if is_number(row.cell(at))]
        if len(cells) < 4 or not all(map(str.isdecimal, cells)):
            return False
        steps = {float(later) - float(earlier) for earlier, later in pairwise(cells)}
        return len(steps) == 1 and steps != {0}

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
