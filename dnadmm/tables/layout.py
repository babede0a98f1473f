"""Where the table lies among the cells of a text file or a sheet: titles, header, columns and footer."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from dnadmm.errors import InputError
from dnadmm.limits import MAX_COLUMNS
from dnadmm.names import NO_NAME, column_key, tidy
from dnadmm.tables.file import File, quoted
from dnadmm.tables.markers import MISSING
from dnadmm.tables.notation import is_number
from dnadmm.tables.table import Batch

SAMPLE_ROWS = 200

_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|totale|totaal", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]  # trimmed, and not all empty

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Layout:
    body: list[Row]  # the first rows of data
    names: dict[int, str]  # by position, without the index and the empty columns
    empty: list[int]
    width: int


def find_layout(file: File, rows: Sequence[Row], unit: str, row_names: bool = False) -> Layout:
    """Judge by the first rows. `row_names` allows a first column that has no cell in the header."""
    if not rows:
        raise file.error("there is no table in it: check the export", public="its file is empty")
    check_width(file, max(len(row.cells) for row in rows))
    start, has_header = _Top(file, rows, unit).find()
    body = list(rows[start + has_header :])
    if not body:
        raise file.error("there are no rows below the header: check the export", public="its file is empty")
    width = median_high(len(row.cells) for row in body)
    header = [tidy(cell) for cell in rows[start].cells] if has_header else []
    if row_names and has_header and len(header) == width - 1 and _has_row_names(body):
        header.insert(0, "")
        file.warn(
            "the header is one cell short, so the first column is taken for row names, as R writes them"
        )
    width = max(len(header), width) if any(header) else width
    unnamed = [at for at in range(width) if at >= len(header) or NO_NAME.fullmatch(header[at])]
    empty = [at for at in unnamed if not any(row.cell(at) for row in body)]
    names = dict(enumerate(header)) | {at: str(at + 1) for at in unnamed}
    for at in empty:
        del names[at]
    file.facts["header"] = f"{unit} {rows[start].line}" if has_header else "none"
    if start:
        file.facts["skipped lines"] = f"{rows[start].line - 1} above the table"
    if has_header:
        _settle_unnamed(file, names, [at for at in unnamed if at in names], header, body, unit)
    return Layout(body, names, empty, width)


def check_width(file: File, width: int) -> None:
    if width > MAX_COLUMNS:
        raise file.error(f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}: export fewer")


def _has_row_names(body: list[Row]) -> bool:
    """R's `write.table` gives its row names no cell in the header."""
    labels = [row.cells[0] for row in body]
    counted = labels == [str(number) for number in range(1, len(body) + 1)]
    ascending = all(label.isdecimal() for label in labels) and labels == sorted(labels, key=float)
    distinct = len(set(labels)) == len(labels) > 9
    words = not any(map(is_number, labels))
    return any(row.cells[-1] for row in body) and (counted or (distinct and (ascending or words)))


def _settle_unnamed(
    file: File, names: dict[int, str], unnamed: list[int], header: list[str], body: list[Row], unit: str
) -> None:
    """Leading columns without a name are an index. One past the header's end means that cells have moved."""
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
            if any(is_number(row.cell(at)) and not row.cell(at).isdecimal() for row in body):
                file.warn(f"column {at + 1} has no name, so it is not used. If it holds data, name it")
        else:
            names[at] = f"unnamed {at + 1}"


class _Top:
    """Tells titles, header and data apart by the columns that hold numbers further down."""

    def __init__(self, file: File, rows: Sequence[Row], unit: str):
        self.file, self.rows, self.unit = file, rows, unit
        self.missing = {*MISSING, *file.reading.codes}
        lower = rows[len(rows) // 2 :]
        self.filled = median_high(row.filled for row in lower)
        self.numeric = [
            at
            for at in range(max(len(row.cells) for row in lower))
            if sum(is_number(row.cell(at)) - self._is_word(row.cell(at)) for row in lower) > 0
        ]

    def find(self) -> tuple[int, bool]:
        """The first row of the table, and whether it is a header."""
        first = next((at for at, row in enumerate(self.rows) if not self._is_title(row)), 0)
        if self.file.reading.header is False:
            return first, False
        data = next((at for at, row in enumerate(self.rows) if self._is_data(row)), len(self.rows))
        above = [at for at in range(first, min(data + 1, len(self.rows))) if at < data or self._names(at)]
        best = max(above, key=self._likeness, default=first)
        if self.file.reading.header or self._names(best):
            return best, True
        if self._is_header(self.rows[best]):
            return best, True
        return first, False

    def _is_word(self, cell: str) -> bool:
        return cell not in self.missing and not is_number(cell)

    def _words(self, row: Row) -> int:
        return sum(self._is_word(row.cell(at)) for at in self.numeric)

    def _numbers(self, row: Row) -> int:
        return sum(is_number(row.cell(at)) for at in self.numeric)

    def _names(self, at: int) -> int:
        return len(self.file.expected & {column_key(cell) for cell in self.rows[at].cells})

    def _likeness(self, at: int) -> tuple[int, bool, int]:
        row = self.rows[at]
        return self._names(at), self._words(row) > 0, row.filled

    def _is_data(self, row: Row) -> bool:
        return row.filled >= self.filled and not self._words(row)

    def _is_title(self, row: Row) -> bool:
        opening = next(cell for cell in row.cells if cell)
        beside_index = row.cells == ["", opening] and column_key(opening) in self.file.expected
        return self._is_word(opening) and row.filled <= self.filled / 2 and not beside_index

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


def body_batches(file: File, layout: Layout, batches: Iterable[Batch], unit: str) -> Iterator[Batch]:
    """The batches without their empty rows, and the last without its footer."""
    last = None
    for batch in filter(len, map(Batch.without_empty_rows, batches)):
        for at in layout.empty:
            if (filled := batch.cells(at) != "").any():
                where = f"{unit} {batch.lines[filled.arg_true()[0]]}, column {at + 1}"
                raise file.error("a value in a column that starts empty and has no name: name it", where)
        if last is not None:
            yield last
        last = batch
    if last is not None:
        yield _without_footer(file, layout, last, unit)


def _without_footer(file: File, layout: Layout, batch: Batch, unit: str) -> Batch:
    end = len(batch)
    while end > max(1, len(batch) - 20) and _is_footer(layout, batch, end - 1):
        end -= 1
    if end == len(batch):
        return batch
    opening = next(cell for cell in batch.row(end) if cell)
    file.warn(f"from {unit} {batch.lines[end]} on, {quoted(opening)} is taken for a footer and not read")
    return batch.take(np.arange(end))


def _is_footer(layout: Layout, batch: Batch, at: int) -> bool:
    """A row of totals, or a lone remark that cannot be a row with its other cells missing."""
    (column, opening), *others = ((column, cell) for column, cell in enumerate(batch.row(at)) if cell)
    if _TOTAL.fullmatch(opening):
        return (batch.cells(column) == opening).sum() == 1
    if others or len(layout.names) == 1 or is_number(opening) or opening in MISSING:
        return False
    return " " in opening and not any(" " in row.cell(column) for row in layout.body[: min(at, 5)])
