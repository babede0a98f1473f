"""A header may take several rows, as when `Blood pressure` spans two columns named `before` and `after`.

This module finds those rows, and joins them into one name for each column. Rows are given by their positions
in the sample.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from dnadmm.base.names import column_key, tidy
from dnadmm.data.readers.columns.notation import is_number
from dnadmm.data.readers.table import TextRow
from dnadmm.data.readers.table_layout.header_evidence import is_subheading
from dnadmm.data.readers.table_layout.sample import RowSample, heading_in

_MOST_HEADER_ROWS = 4  # from the top of a header down to its likeliest row
_ROWS_COUNTED = 20  # that are looked at to see whether the first column numbers the rows


def header_extent(sample: RowSample, likeliest: int) -> tuple[int, int]:
    """Return the first and last row of the header around `likeliest`. Often both are that row."""
    first = last = likeliest
    while _continues_below(sample, last):
        last += 1
    for top in range(likeliest - 1, max(likeliest - _MOST_HEADER_ROWS, -1), -1):
        if sample.rows[top].next_line != sample.rows[top + 1].line or sample.rows[top].is_comment:
            break
        if _improves_names(sample, top, first, last):
            first = top
    return first, last


def _continues_below(sample: RowSample, at: int) -> bool:
    """Tell whether the row after `at` names the columns under a heading that spans several."""
    skip_rows = sample.file.reading.skip_rows or 0
    rest = sample.rows[at + 1 + skip_rows :]
    if len(rest) < 2 or sample.rows[at + 1].line != sample.rows[at].next_line:
        return False
    upper, lower = sample.rows[at], sample.rows[at + 1]
    used = [column for column in range(len(upper.cells)) if any(row.cell(column) for row in rest[1:])]
    # A heading spans a column in which the upper row is blank, or repeats the cell to its left.
    spanned = {
        column
        for left, column in pairwise(used)
        if any(upper.cells[:column]) and heading_in(upper, column) in ("", heading_in(upper, left))
    }
    if not spanned or not all(map(lower.cell, spanned)):
        return False
    if skip_rows and sample.looks_like_data(rest[0]):
        return False
    # A column outside every span has its name in the upper row, and nothing new under it.
    ungrouped = [column for column in used if upper.cell(column) and not {column, column + 1} & spanned]
    if ungrouped and all(lower.cell(column) in ("", upper.cell(column)) for column in ungrouped):
        return True
    return is_subheading(sample, lower)


def _improves_names(sample: RowSample, top: int, first: int, last: int) -> bool:
    """Tell whether the header from `first` to `last` gives better names if it starts at the row `top`.

    It does if it gives more of the expected names, names a column that was blank, or tells two columns of one
    name apart.
    """
    names = joined_names(sample, sample.rows[first : last + 1])
    with_top = joined_names(sample, sample.rows[top : last + 1])
    if len(sample.expected_names(with_top)) > len(sample.expected_names(names)):
        return True
    if sample.rows[top].filled < 2:
        return False
    body = sample.rows[last + 1 :]
    newly_named = (at for at, name in enumerate(names) if with_top[at] and not name)
    if any(_holds_data(body, at) for at in newly_named):
        return True
    return _count_duplicates(with_top) < _count_duplicates(names)


def _holds_data(body: Sequence[TextRow], column: int) -> bool:
    """Tell whether a column has values, and is not a first column that only numbers the rows."""
    if not any(row.cell(column) for row in body):
        return False
    if column != 0:
        return True
    cells = [row.cell(0) for row in body[:_ROWS_COUNTED]]
    return not any(cells == [str(base + n) for n in range(len(cells))] for base in (0, 1))


def _count_duplicates(names: Sequence[str]) -> int:
    keys = [column_key(name) for name in names if name]
    return len(keys) - len(set(keys))


def joined_names(sample: RowSample, rows: Sequence[TextRow]) -> list[str]:
    """Return a name for each column of a header. It starts from the lowest row, and adds the rows above."""
    width = max(len(row.cells) for row in rows)
    names = [_name_in(sample, rows[-1].cell(at)) for at in range(width)]
    for row in reversed(rows[:-1]):
        names = _with_headings(sample, names, row)
    return names


def _with_headings(sample: RowSample, names: Sequence[str], upper: TextRow) -> list[str]:
    """Combine the names with the row of headings above them.

    A heading replaces a name that is blank, or that is only a unit. It goes before a name that is a number or
    is not unique, and wherever the study asks for the two together. Other names stay as they are.
    """
    headings = [heading_in(upper, at) for at in range(len(names))]
    heading_counts = Counter(headings)
    name_counts = Counter(map(column_key, names))
    # If the upper row has expected names that the lower lacks, the lower may hold their units.
    has_names_above = bool(sample.expected_names(upper.cells) - sample.expected_names(names))
    combined = []
    spanning = ""  # the last heading, which reaches over the blank cells to its right
    for at, (name, heading) in enumerate(zip(names, headings, strict=True)):
        spanning = heading or spanning
        full_name = f"{spanning} {name.removesuffix('.0')}".strip()
        spans_one = heading and heading_counts[heading] == 1 and (at + 1 == len(names) or headings[at + 1])
        is_unit = has_names_above and spans_one and not sample.expected_names([name])
        if not name or name == heading or is_unit:
            combined.append(heading)
            spanning = ""
        elif name_counts[column_key(name)] > 1 or is_number(name) or sample.expected_names([full_name]):
            combined.append(full_name)
        else:
            combined.append(name)
    return combined


def _name_in(sample: RowSample, cell: str) -> str:
    """Return the name that a cell gives its column.

    A sheet gives the year 2020 as 2020.0, which is its name only where a study spells it so.
    """
    whole = cell.removesuffix(".0")
    is_from_sheet = sample.unit == "row"
    if is_from_sheet and whole.isdecimal() and cell not in (*sample.file.asked, *(sample.file.only or ())):
        return whole
    return tidy(cell)
