"""These rules decide whether a row near the top of a table holds names, labels and units, or data."""

import re
from itertools import pairwise

from dnadmm.data.readers.columns.notation import is_number
from dnadmm.data.readers.file import quoted
from dnadmm.data.readers.table import TextRow
from dnadmm.data.readers.table_layout.sample import RowSample, could_be_index, heading_in, year_in

_LABEL_OR_UNIT = re.compile(r"[^\W\d]|^\W*%\W*$")  # a cell with a letter, or a per cent sign alone
_FEWEST_ROWS_OF_TEXT = 10  # that show a column to hold nothing but words
_FEWEST_ROWS_OF_INDEX = 3  # that show the first column to be an index
_FEWEST_IN_SCALE = 4  # numbers, which are then hardly spaced evenly by chance
_ROWS_PER_LEVEL = 3  # a column has few levels if each of them fills this many rows on average


def opens_with_header(sample: RowSample) -> bool:
    """Tell whether the table surely opens with a header, perhaps under a title."""
    row = next((row for row in sample.rows if not sample.is_title(row)), sample.rows[0])
    if not sample.numeric:
        return bool(sample.expected_names(row.cells))
    return sample.count_words(row) > sample.count_numbers(row) or _is_years(sample, row)


def is_header(sample: RowSample, row: TextRow) -> bool:
    """Tell whether the row holds the columns' names. If it could as well be data, raise an error."""
    words = sample.count_words(row)
    numbers = sample.count_numbers(row)
    if words > numbers or _is_years(sample, row):
        return True
    if _is_beside_an_index(sample, row) and not numbers:
        return True
    if not sample.numeric:
        if sample.file.expected:
            return True
        if sample.cells_recur(row):
            return False
    if words or not sample.numeric or _is_beside_an_index(sample, row) or _is_a_scale(sample, row):
        raise sample.file.error(
            f"{quoted(row.text)} could be names or data: give --header or --no-header",
            f"{sample.unit} {row.line}",
            public="its file needs --header or --no-header",
        )
    return False


def is_subheading(sample: RowSample, row: TextRow) -> bool:
    """Tell whether a row under the header holds labels, units or the columns' numbers, and not data."""
    if len(row.cells) > 2 and all(heading_in(row, at) == str(at + 1) for at in range(len(row.cells))):
        return _is_over_a_column_of_words(sample, row)
    if not sample.numeric:
        return _has_only_new_words(sample, row)
    return _has_labels_over_numbers(sample, row)


def _is_over_a_column_of_words(sample: RowSample, row: TextRow) -> bool:
    below = sample.below(row)
    if len(below) < _FEWEST_ROWS_OF_TEXT:
        return False
    return any(all(sample.is_word(other, at) for other in below) for at in range(len(row.cells)))


def _has_only_new_words(sample: RowSample, row: TextRow) -> bool:
    """Tell whether the row is all words, which are new to every column that has few levels.

    There must be at least two such columns.
    """
    below = sample.below(row)
    is_new = []
    for at, cell in enumerate(row.cells):
        levels = {other.cell(at) for other in below}
        if len(levels) <= len(below) / _ROWS_PER_LEVEL:
            is_new.append(cell not in levels)
    return len(is_new) > 1 and all(is_new) and all(sample.is_word(row, at) for at in range(len(row.cells)))


def _has_labels_over_numbers(sample: RowSample, row: TextRow) -> bool:
    """Tell whether the row has words over the numbers, and no word that a row of data holds too."""
    has_label = any(sample.is_word(row, at) and _LABEL_OR_UNIT.search(row.cell(at)) for at in sample.numeric)
    is_only_dashes = row.filled > 1 and not "".join(row.cells).strip("-–[]()")  # a rule, or no units at all
    is_lone_first_cell = row.filled == 1 and len(sample.numeric) > 1 and row.cells[0]
    if sample.count_numbers(row) or not (has_label or is_only_dashes) or is_lone_first_cell:
        return False
    data = [other for other in sample.below(row) if sample.count_numbers(other)]
    words = [(at, cell) for at, cell in enumerate(row.cells) if sample.is_word(row, at)]
    return not any(other.cell(at) == cell for at, cell in words for other in data)


def _is_years(sample: RowSample, row: TextRow) -> bool:
    """Tell whether the row's numbers are years in order, over columns that hold no such numbers."""
    columns = [at for at in sample.numeric if is_number(row.cell(at))]
    years = [year_in(row.cell(at)) for at in columns]
    if len(years) < 2 or not all(years) or len(set(years)) < len(years):
        return False
    if years not in (sorted(years), sorted(years, reverse=True)):
        return False
    below = [other for other in sample.below(row) if other.cells != row.cells]  # joined files repeat it
    has_years_below = any(all(year_in(other.cell(at)) for at in columns) for other in below)
    return bool(below) and not has_years_below


def _is_beside_an_index(sample: RowSample, row: TextRow) -> bool:
    """Tell whether only the row's first cell is empty, over the names or numbers of the rows.

    R and pandas write a header so.
    """
    below = sample.below(row)
    index = [other.cell(0) for other in below]
    if row.cell(0) or row.filled < len(row.cells) - 1 or len(below) < _FEWEST_ROWS_OF_INDEX or not all(index):
        return False
    return len(set(index)) == len(index) and could_be_index(below, 0)


def _is_a_scale(sample: RowSample, row: TextRow) -> bool:
    """Tell whether the row alone has evenly spaced numbers, as doses or wavelengths in a header are."""
    labels = [cell for cell in row.cells if cell]
    if any(labels == [str(base + n) for n in range(len(labels))] for base in (0, 1)):
        return _count_is_unlike_data(sample, row)
    if not _is_evenly_spaced(sample, row):
        return False
    return not any(_is_evenly_spaced(sample, other) for other in sample.below(row))


def _is_evenly_spaced(sample: RowSample, row: TextRow) -> bool:
    cells = [heading_in(row, at) for at in sample.numeric if is_number(row.cell(at))]
    if len(cells) < _FEWEST_IN_SCALE or not all(map(str.isdecimal, cells)):
        return False
    steps = {float(later) - float(earlier) for earlier, later in pairwise(cells)}
    return len(steps) == 1 and steps != {0}


def _count_is_unlike_data(sample: RowSample, row: TextRow) -> bool:
    """Tell whether a row that counts up from 0 or 1 stands out from the data.

    pandas heads unnamed columns 0, 1, 2. Among small whole numbers, so short a row is as likely to be data.
    """
    if row.filled >= _FEWEST_IN_SCALE:
        return True
    numbers = (cell for other in sample.rows for cell in other.cells if is_number(cell))
    return row.cells[0] in ("", "0") and not all(map(str.isdecimal, numbers))
