"""This module finds where a table lies in a text file or a sheet, and what its columns are called."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high

from dnadmm.base.limits import MAX_COLUMNS
from dnadmm.base.names import NO_NAME
from dnadmm.data.readers.columns.notation import is_number
from dnadmm.data.readers.file import File
from dnadmm.data.readers.table import TextRow
from dnadmm.data.readers.table_layout.comments import without_comments
from dnadmm.data.readers.table_layout.header import find_header
from dnadmm.data.readers.table_layout.sample import RowSample, could_be_index
from dnadmm.data.readers.table_layout.summary_labels import label_of

SAMPLE_ROWS = 200  # the first rows, by which a table is judged

_FEWEST_ROW_NAMES = 10  # so many cells are hardly all different by chance


@dataclass(frozen=True)
class Layout:
    """Says where a table's data starts and which columns it has. Columns are given by position, from 0."""

    unit: str  # "line" or "row"
    start: int  # the line after the header and the rows that go with it
    header: list[str]  # empty if the table has none
    headings: list[TextRow]  # the rows of words above `start`, which a joined file repeats
    body: list[TextRow]  # the first rows from `start` on
    names: dict[int, str]  # by position, without the index and the empty columns
    numeric: list[int]  # the columns that mostly hold numbers
    empty: list[int]  # the columns that have neither a name nor data
    width: int  # the number of cells in a full row


def find_layout(file: File, rows: Sequence[TextRow], unit: str, row_names: bool = False) -> Layout:
    """Work out a table's layout from its first rows.

    `row_names` allows a first column that has no cell in the header.
    """
    if not rows:
        raise file.error("there is no table in it: check the export", public="its file is empty")
    check_width(file, max(len(row.cells) for row in rows))
    sample = RowSample(file, without_comments(file, rows, unit), unit)
    header, start = find_header(sample, follows_comments=len(sample.rows) < len(rows))
    body = [row for row in rows if row.line >= start]
    if not body:
        raise file.error("there are no rows below the header: check the export", public="its file is empty")

    width = median_high(len(row.cells) for row in body)
    if row_names and header and len(header) == width - 1 and _has_row_names(body):
        header.insert(0, "")
        file.warn(
            "the header is one cell short, so the first column is taken for row names, as R writes them",
            note="" if file.hides_columns else "the first column was taken for row names",
        )
    if any(header):
        width = max(len(header), width)

    unnamed = [at for at in range(width) if at >= len(header) or NO_NAME.fullmatch(header[at])]
    empty = [at for at in unnamed if _is_margin(body, at)]
    names = dict(enumerate(header)) | {at: str(at + 1) for at in unnamed}
    for at in empty:
        del names[at]
    if header:
        unnamed_with_data = [at for at in unnamed if at in names]
        _settle_unnamed(file, names, unnamed_with_data, header=header, body=body, unit=unit)
    return Layout(
        unit=unit,
        start=start,
        header=header,
        headings=[row for row in rows if row.line < start and not sample.looks_like_data(row)],
        body=body,
        names=names,
        numeric=[at for at in sample.numeric if at < width],
        empty=empty,
        width=width,
    )


def _is_margin(body: list[TextRow], column: int) -> bool:
    """Tell whether a column is empty, but for the labels of a few summary rows."""
    cells = [cell for row in body if (cell := row.cell(column))]
    labels = [label for cell in cells if (label := label_of(cell))]
    if len(labels) < len(cells) or len(cells) > len(body) / 2:
        return False
    return not labels or any(label.clear for label in labels)


def check_width(file: File, width: int) -> None:
    if width > MAX_COLUMNS:
        raise file.error(f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}: export fewer")


def _has_row_names(body: list[TextRow]) -> bool:
    """Tell whether the first column holds row names, which R's `write.table` leaves out of the header."""
    labels = [row.cells[0] for row in body]
    counted = labels == [str(number) for number in range(1, len(body) + 1)]
    ascending = all(label.isdecimal() for label in labels) and labels == sorted(labels, key=float)
    distinct = len(set(labels)) == len(labels) and len(labels) >= _FEWEST_ROW_NAMES
    words = not any(map(is_number, labels))
    return any(row.cells[-1] for row in body) and (counted or (distinct and (ascending or words)))


def _settle_unnamed(
    file: File, names: dict[int, str], unnamed: list[int], header: list[str], body: list[TextRow], unit: str
) -> None:
    """Remove or rename, in `names`, the columns that have data but no name in the header.

    Leading ones are an index, and are removed. One past the header's end means that cells have moved, which
    is an error. The others are called `unnamed 3` and the like.
    """
    for at in unnamed:
        if at >= len(header):
            line = next(row.line for row in body if row.cell(at))
            raise file.error(
                "it has more cells than the header: quote any cell that holds the delimiter, "
                "name every column, or give --delimiter",
                f"{unit} {line}",
            )
        if at == min(names) and len(names) > 1:
            del names[at]
            file.facts["index"] = "the unnamed first column, which is not used"
            if not could_be_index(body, at):
                file.warn(
                    f"column {at + 1} has no name, so it is not used. If it holds data, name it",
                    note="" if file.hides_columns else "a column of numbers has no name and was not used",
                )
        else:
            names[at] = f"unnamed {at + 1}"
