"""One sheet of an Excel or OpenDocument workbook."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from xml.etree.ElementTree import ParseError

import numpy as np
import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from dnadmm.base.names import column_key
from dnadmm.data.readers.body import Body
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.layout import SAMPLE_ROWS, find_layout
from dnadmm.data.readers.markup import Markup, Merge, read_markup, with_older_errors
from dnadmm.data.readers.table import Batch, Row, Table
from dnadmm.data.readers.typed import spell

MAX_SHEET_CELLS = 50_000_000  # the reader allocates the whole rectangle, however few cells are filled

_XLS_COLUMNS = 256
_CELLS_AT_ONCE = 500_000  # as Python objects
_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    ParseError,
    EOFError,
    KeyError,
    RuntimeError,
    ValueError,
)


def read_excel(file: File, content: bytes) -> Table:
    try:
        sheet, markup = _open(file, content)
        if sheet.width > _XLS_COLUMNS and not content.startswith(b"PK"):
            raise ValueError("a cell lies outside the sheet")
        cells = _cells(sheet)
    except _DAMAGE:
        raise file.error(
            "this is an archive, or a workbook that is damaged, too large or has a password: "
            "unpack it, or save it again"
        ) from None
    left = sheet.start[1] if sheet.start else 0
    cells, merged = _unmerged(cells, sheet.merged_cell_ranges or markup.merges, left)
    top = cells.take(np.flatnonzero(~cells.empty_rows())[:SAMPLE_ROWS])
    rows = zip(top.lines, *(top.cells(at) for at in top.text), strict=True)
    layout = find_layout(file, [Row(int(line), row) for line, *row in rows], "row")
    if any(last >= layout.start and file.shows(layout.names.get(at, "")) for at, last in merged.items()):
        file.warn(
            "a cell that is merged down a column is read as the value of each of its rows",
            note="cells merged down a column were read as the value of each of their rows",
        )
    body = cells.without(cells.lines < layout.start)
    sample = top.without(top.lines < layout.start)
    return Table(layout.names, Body(file, layout, lambda _: [body], markup.formulas).batches, sample)


def _open(file: File, content: bytes) -> tuple[CalamineSheet, Markup]:
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive:
        file.check_expansion(sum(part.file_size for part in archive.infolist()))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    name = _sheet(file, book)
    markup = read_markup(archive, name, MAX_SHEET_CELLS) if archive else Markup()
    rows, columns = markup.extent
    if rows * columns > MAX_SHEET_CELLS:
        raise file.error(
            f"the sheet has values as far as row {rows:,} and column {columns:,}, past the limit of "
            f"{MAX_SHEET_CELLS:,} cells: delete stray cells, or save the table as CSV"
        )
    try:
        return book.get_sheet_by_name(name), markup
    except CalamineError:
        book = CalamineWorkbook.from_filelike(io.BytesIO(with_older_errors(content)))
        return book.get_sheet_by_name(name), markup


def _sheet(file: File, book: CalamineWorkbook) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names, wanted = [sheet.name for sheet in sheets], file.reading.sheet
    listed = ", ".join(map(quoted, names))
    if not names:
        raise file.error("it has no sheet of cells: check the export", public="its file is empty")
    if wanted is None:
        name = next((sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible), names[0])
        if len(names) > 1:
            file.warn(
                f"of the sheets {listed}, only {quoted(name)} is read. --sheet chooses another",
                note="only the first visible sheet of several was read",
            )
    else:
        numbered = {str(number): name for number, name in enumerate(book.sheet_names, 1)}
        name = (numbered | {column_key(name): name for name in names}).get(column_key(wanted), "")
        if name not in names:
            raise file.error(
                f"no sheet {wanted!r} with cells: give --sheet one of {listed}",
                public="its file lacks that sheet",
            )
    file.facts["sheet"] = name
    return name


def _cells(sheet: CalamineSheet) -> Batch:
    """From the first row, and from the first column that has a value."""
    text: dict[int, list[pl.Series]] = defaultdict(list)
    numbers: dict[int, list[pl.Series]] = defaultdict(list)
    rows, height = sheet.iter_rows() if sheet.start else iter(()), 0
    while part := list(islice(rows, _CELLS_AT_ONCE // max(1, sheet.width))):
        height += len(part)
        for at, cells in enumerate(zip(*part, strict=True)):
            values = [cell if type(cell) in (float, int) else None for cell in cells]
            words = [None if type(cell) in (float, int) else spell(cell) or None for cell in cells]
            numbers[at].append(pl.Series(values, dtype=pl.Float64))
            text[at].append(pl.Series(words, dtype=pl.String))
    return Batch(
        np.arange(1, height + 1),
        {at: pl.concat(parts) for at, parts in text.items()},
        {at: pl.concat(parts) for at, parts in numbers.items()},
    )


def _unmerged(cells: Batch, merges: Sequence[Merge], left: int) -> tuple[Batch, dict[int, int]]:
    """With each merged cell copied down its rows, and by column the last row that this filled, from 1.

    A row with nothing of its own stays empty: it only makes the row above look taller.
    """
    sources: dict[int, np.ndarray] = defaultdict(lambda: np.arange(len(cells)))
    used, last = ~cells.empty_rows(), dict[int, int]()
    for (top, column), (bottom, _) in merges:
        rows = top + 1 + np.flatnonzero(used[top + 1 : bottom + 1])
        if column - left in cells.text and len(rows):
            sources[column - left][rows] = top
            last[column - left] = max(last.get(column - left, 0), int(rows[-1]) + 1)
    text = cells.text | {at: cells.text[at].gather(rows) for at, rows in sources.items()}
    numbers = cells.numbers | {at: cells.numbers[at].gather(rows) for at, rows in sources.items()}
    return Batch(cells.lines, text, numbers), last
