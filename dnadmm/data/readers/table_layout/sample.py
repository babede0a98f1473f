"""The first rows of a table are the sample by which its titles, header and data are told apart.

The lower half of the sample is taken to be data. It shows which columns hold numbers, and how many cells a
row of data fills. A row further up is then judged by what it has in those columns: numbers speak for data,
and words for a header.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high

from dnadmm.base.names import column_key, tidy
from dnadmm.data.readers.columns.markers import MISSING, is_marker
from dnadmm.data.readers.columns.notation import is_number
from dnadmm.data.readers.file import File
from dnadmm.data.readers.table import TextRow

_DEFAULT_CODES = frozenset(MISSING)
_YEARS = range(1800, 2101)
_NO_HEADING = re.compile(r"Unnamed: \d+.*")  # what pandas writes for an empty cell of a header
_RISES_PER_FALL = 5  # numbers mostly ascend if they rise more than this many times for each time they fall


class RowSample:
    """Holds the first rows of a table, and judges a row by the columns that hold numbers further down."""

    def __init__(self, file: File, rows: Sequence[TextRow], unit: str):
        self.file = file
        self.rows = rows
        self.unit = unit  # "line" or "row"
        self._missing_codes = {*MISSING, *file.reading.codes}
        self._lower_half = rows[len(rows) // 2 :]
        self._usually_filled = median_high(row.filled for row in self._lower_half)
        width = max(len(row.cells) for row in rows)
        self.judge_columns([str(at + 1) for at in range(width)])

    def judge_columns(self, names: Sequence[str]) -> None:
        """Set `numeric` to the columns that hold more numbers than words, given the columns' names.

        The options' codes for no value count only in columns that are known not to be hidden. Otherwise a
        study could use them to test whether a hidden column holds some word.
        """
        self._shown = {at for at, name in enumerate(names) if self.file.shows_column(name)}
        width = max(len(row.cells) for row in self._lower_half)
        self.numeric = [at for at in range(width) if self._is_mostly_numbers(at)]

    def _is_mostly_numbers(self, column: int) -> bool:
        numbers = sum(is_number(row.cell(column)) for row in self._lower_half)
        words = sum(self.is_word(row, column) for row in self._lower_half)
        return numbers > words

    def is_word(self, row: TextRow, column: int) -> bool:
        """Tell whether a cell is neither a number nor a code for no value."""
        cell = row.cell(column)
        is_shown = column in self._shown or not self.file.hides_columns
        missing = self._missing_codes if is_shown else _DEFAULT_CODES
        return cell not in missing and not is_number(cell) and not is_marker(cell)

    def count_words(self, row: TextRow) -> int:
        """Count the words that the row has in the numeric columns."""
        return sum(self.is_word(row, at) for at in self.numeric)

    def count_numbers(self, row: TextRow) -> int:
        """Count the numbers that the row has in the numeric columns."""
        return sum(is_number(row.cell(at)) for at in self.numeric)

    def expected_names(self, cells: Sequence[str]) -> set[str]:
        """Return the keys of those cells that the study or the site uses as the names of columns."""
        return self.file.expected & set(map(column_key, cells))

    def below(self, row: TextRow) -> list[TextRow]:
        return [other for other in self.rows if other.line > row.line]

    def could_be_data(self, row: TextRow) -> bool:
        """Tell whether the row has numbers and no words in the numeric columns.

        Where no column holds numbers, only its width speaks against a row.
        """
        if not self.numeric:
            return row.filled >= self._usually_filled
        return self.count_numbers(row) > 0 and not self.count_words(row)

    def looks_like_data(self, row: TextRow) -> bool:
        """Tell whether the row is likelier to be data than a title, a header or a row of units."""
        if not self.numeric:
            return self.cells_recur(row)
        return self.count_numbers(row) > self.count_words(row)

    def is_full_and_wordless(self, row: TextRow) -> bool:
        """Tell whether the row fills as many cells as data does, and has no word in a numeric column."""
        return row.filled >= self._usually_filled and not self.count_words(row)

    def is_title(self, row: TextRow) -> bool:
        """Tell whether the row opens with a word, and fills at most half as many cells as data does."""
        at, opening = next((at, cell) for at, cell in enumerate(row.cells) if cell)
        is_name_beside_index = row.cells == ["", opening] and column_key(opening) in self.file.expected
        return self.is_word(row, at) and row.filled <= self._usually_filled / 2 and not is_name_beside_index

    def cells_recur(self, row: TextRow) -> bool:
        """Tell whether most of the row's cells occur again in their columns.

        In a table of words alone, that is what tells data from names.
        """
        others = [other for other in self.rows if other is not row]
        recurring = sum(any(other.cell(at) == cell for other in others) for at, cell in enumerate(row.cells))
        return recurring > len(row.cells) / 2


def heading_in(row: TextRow, column: int) -> str:
    """Return a cell as a heading: tidied, and without the `.0` with which a sheet gives the year 2020."""
    cell = row.cell(column)
    return "" if _NO_HEADING.fullmatch(cell) else tidy(cell).removesuffix(".0")


def year_in(cell: str) -> int:
    """Return the year that the cell could be, or else 0."""
    digits = cell.removesuffix(".0")
    return int(digits) if len(digits) == 4 and digits.isdecimal() and int(digits) in _YEARS else 0


def could_be_index(body: Sequence[TextRow], column: int) -> bool:
    """Tell whether a column could name the rows.

    It could if it holds words, or whole numbers that mostly ascend or never repeat.
    """
    numbers = [row.cell(column) for row in body if is_number(row.cell(column))]
    if not all(map(str.isdecimal, numbers)):
        return False
    falls = sum(float(upper) > float(lower) for upper, lower in pairwise(numbers))
    rises = sum(float(upper) < float(lower) for upper, lower in pairwise(numbers))
    return len(set(numbers)) == len(numbers) or _RISES_PER_FALL * falls < rises
