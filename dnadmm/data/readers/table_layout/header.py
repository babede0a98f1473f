"""This module finds a table's header among any titles, and the line at which the data starts.

Rows are given by their positions in the sample, and `line` is a place in the file.
"""

from itertools import takewhile

from dnadmm.base.limits import MAX_SKIPPED_ROWS
from dnadmm.base.names import listing
from dnadmm.data.readers.file import quoted
from dnadmm.data.readers.table import TextRow
from dnadmm.data.readers.table_layout.header_evidence import is_header, is_subheading
from dnadmm.data.readers.table_layout.multirow_header import header_extent, joined_names
from dnadmm.data.readers.table_layout.sample import RowSample


def find_header(sample: RowSample, follows_comments: bool) -> tuple[list[str], int]:
    """Return the columns' names, and the line at which the data starts.

    There are no names if the table has no header. `follows_comments` says that comment lines above the sample
    were left out.
    """
    header_row = _find_header_row(sample)
    if header_row is None:
        return [], _start_without_header(sample, follows_comments)
    first, last = header_extent(sample, header_row)
    names = _read_names(sample, first, last)
    if sample.file.reading.skip_rows is None:
        _refuse_subheadings(sample, last)
    return names, _line_after_skipped_rows(sample, last + 1, sample.rows[last].next_line)


def _find_header_row(sample: RowSample) -> int | None:
    """Return the row that is likeliest to hold the names, or None if the table has no header."""
    rows = sample.rows
    if sample.file.reading.header is False:
        return None

    def count_expected(at: int) -> int:
        return len(sample.expected_names(rows[at].cells))

    def likeness_to_header(at: int) -> tuple[int, bool, int]:
        return count_expected(at), sample.count_words(rows[at]) > 0, rows[at].filled

    after_titles = next((at for at, row in enumerate(rows) if not sample.is_title(row)), 0)
    first_data = next((at for at, row in enumerate(rows) if sample.is_full_and_wordless(row)), len(rows))
    candidates = list(range(after_titles, first_data))
    if after_titles <= first_data < len(rows) and count_expected(first_data):
        candidates.append(first_data)
    best = max(candidates, key=likeness_to_header, default=after_titles)
    if sample.file.reading.header or count_expected(best) or is_header(sample, rows[best]):
        return best
    return None


def _start_without_header(sample: RowSample, follows_comments: bool) -> int:
    """Return the line at which the data of a table with no header starts, and report any title."""
    first = _first_row_of_data(sample)
    first_line = sample.rows[first].line
    sample.file.facts["header"] = "none"
    _report_titles(sample, first)
    if first:
        sample.file.warn(f"the text above {sample.unit} {first_line} is taken for a title")
    # With nothing above the table, any blank lines at the top are empty rows of it.
    start = first_line if first or follows_comments else 1
    return _line_after_skipped_rows(sample, first, start)


def _first_row_of_data(sample: RowSample) -> int:
    """Return the first row that has a number, or a cell that a row which is no title has in that column.

    With no header below it, a row with many gaps is a title only if it has nothing that data has.
    """
    full_rows = [row for row in sample.rows if not sample.is_title(row)]
    for at, row in enumerate(sample.rows):
        cells = [(column, cell) for column, cell in enumerate(row.cells) if cell]
        recurs = any(other.cell(column) == cell for column, cell in cells for other in full_rows)
        if recurs or sample.count_numbers(row):
            return at
    return 0


def _read_names(sample: RowSample, first: int, last: int) -> list[str]:
    """Return the names in the header from row `first` to row `last`, and report where it is.

    If the site hides some columns, this also has the sample decide anew which columns hold numbers.
    """
    file = sample.file
    rows = sample.rows
    where = f"{sample.unit} {rows[first].line}"
    if last > first:
        where = f"{sample.unit}s {rows[first].line} to {rows[last].line}"
    file.facts["header"] = where
    _report_titles(sample, first)
    names = joined_names(sample, rows[first : last + 1])
    if file.hides_columns:  # only now do the names tell which, and a study's codes must not probe those
        sample.judge_columns(names)
    if last > first:
        listed = listing([quoted(name) for name in names if name])
        file.warn(
            f"{where} are read as one header, which gives {listed}",
            note="a header of several rows was read as one",
        )
    return names


def _report_titles(sample: RowSample, first: int) -> None:
    """Record that the rows above row `first` were skipped, if there are any."""
    if first:
        sample.file.facts["skipped lines"] = f"{sample.rows[first].line - 1} above the table"
        sample.file.note("text above the table was skipped")


def _refuse_subheadings(sample: RowSample, last_header_row: int) -> None:
    """Raise an error if labels or units follow the header.

    They are never skipped by a guess, since a first row of bad cells looks the same.
    """
    below = sample.rows[last_header_row + 1 : -1]
    subheadings = list(takewhile(lambda row: is_subheading(sample, row), below[:MAX_SKIPPED_ROWS]))
    if subheadings and subheadings[0].cells != sample.rows[last_header_row].cells:
        row = subheadings[0]
        raise sample.file.error(
            f"{quoted(row.text)} is under the header and is not data. If it holds labels "
            f"or units, give --skip-rows {len(subheadings)}. If it is data, give --skip-rows 0",
            f"{sample.unit} {row.line}",
            public="its file has rows under the header that are not data, which needs --skip-rows",
        )


def _line_after_skipped_rows(sample: RowSample, first: int, start: int) -> int:
    """Return the line after the rows that --skip-rows leaves out, counting from row `first` and line `start`.

    Empty rows count among the skipped ones where that spares a row of data.
    """
    wanted = sample.file.reading.skip_rows or 0
    skipped: list[TextRow] = []
    empty_rows = 0
    for row in sample.rows[first : first + wanted]:
        empty_rows += row.line - start
        if sample.looks_like_data(row) and len(skipped) + empty_rows >= wanted:
            break
        skipped.append(row)
        start = row.next_line
    if data := [row for row in skipped if sample.looks_like_data(row)]:
        sample.file.warn(
            f"--skip-rows leaves out {sample.unit} {data[0].line}, which looks like data. "
            "If it is, give this file a smaller --skip-rows",
            note="--skip-rows left out rows that look like data",
        )
    return start
