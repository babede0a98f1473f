"""This module reads one sheet of an Excel or OpenDocument workbook."""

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
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.file_formats.typed_columns import cell_as_text
from dnadmm.data.readers.file_formats.workbook_xml import Merge, SheetMarkup, read_markup, with_older_errors
from dnadmm.data.readers.table import Batch, CellTable, TextRow
from dnadmm.data.readers.table_layout.body import TableBody
from dnadmm.data.readers.table_layout.layout import SAMPLE_ROWS, find_layout

MAX_SHEET_CELLS = 50_000_000  # the reader allocates the whole rectangle, however few cells are filled

_ZIP_SIGNATURE = b"PK"  # every kind of workbook is a zip archive, except the old .xls
_XLS_COLUMNS = 256  # the most that an .xls sheet can have
_CELLS_AT_ONCE = 500_000  # that are held as Python objects
_DAMAGE_ERRORS = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    ParseError,
    EOFError,
    KeyError,
    RuntimeError,
    ValueError,
)


def read_excel(file: File, content: bytes) -> CellTable:
    """Open a sheet of the workbook in `content` as a table. The whole sheet is held in memory."""
    try:
        sheet, markup = _open_sheet(file, content)
        if sheet.width > _XLS_COLUMNS and not content.startswith(_ZIP_SIGNATURE):
            raise ValueError("a cell lies outside the sheet")
        cells = _read_cells(sheet)
    except _DAMAGE_ERRORS:
        raise file.error(
            "this is an archive, or a workbook that is damaged, too large or has a password: "
            "unpack it, or save it again"
        ) from None
    first_column = sheet.start[1] if sheet.start else 0
    cells, last_merged_rows = _unmerged(cells, sheet.merged_cell_ranges or markup.merges, first_column)
    top = cells.take(np.flatnonzero(~cells.empty_rows())[:SAMPLE_ROWS])
    rows = zip(top.lines, *(top.cells(at) for at in top.text), strict=True)
    layout = find_layout(file, [TextRow(int(line), row) for line, *row in rows], "row")
    merged_in_body = (at for at, last in last_merged_rows.items() if last >= layout.start)
    if any(file.shows_column(layout.names.get(at, "")) for at in merged_in_body):
        file.warn(
            "a cell that is merged down a column is read as the value of each of its rows",
            note="cells merged down a column were read as the value of each of their rows",
        )
    body = cells.without(cells.lines < layout.start)
    sample = top.without(top.lines < layout.start)
    return CellTable(layout.names, TableBody(file, layout, lambda _: [body], markup.formulas).batches, sample)


def _open_sheet(file: File, content: bytes) -> tuple[CalamineSheet, SheetMarkup]:
    """Return the chosen sheet, and what its XML says of it. A sheet that is too large is never loaded."""
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(_ZIP_SIGNATURE) else None
    if archive:
        file.check_expansion(sum(part.file_size for part in archive.infolist()))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    name = _choose_sheet(file, book)
    markup = read_markup(archive, name, MAX_SHEET_CELLS) if archive else SheetMarkup()
    rows, columns = markup.extent
    if rows * columns > MAX_SHEET_CELLS:
        raise file.error(
            f"the sheet has values as far as row {rows:,} and column {columns:,}, past the limit of "
            f"{MAX_SHEET_CELLS:,} cells: delete stray cells, or save the table as CSV"
        )
    try:
        return book.get_sheet_by_name(name), markup
    except CalamineError:  # perhaps at an error value that is newer than the library
        book = CalamineWorkbook.from_filelike(io.BytesIO(with_older_errors(content)))
        return book.get_sheet_by_name(name), markup


def _choose_sheet(file: File, book: CalamineWorkbook) -> str:
    """Return the name of the sheet that --sheet names or numbers, or else of the first visible one."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    wanted = file.reading.sheet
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
        named = {column_key(name): name for name in names}
        name = (numbered | named).get(column_key(wanted), "")
        if name not in names:
            raise file.error(
                f"no sheet {wanted!r} with cells: give --sheet one of {listed}",
                public="its file lacks that sheet",
            )
    file.facts["sheet"] = name
    return name


def _read_cells(sheet: CalamineSheet) -> Batch:
    """Read a sheet's cells, from its first row and from the first column that has a value."""
    text: dict[int, list[pl.Series]] = defaultdict(list)
    numbers: dict[int, list[pl.Series]] = defaultdict(list)
    rows = sheet.iter_rows() if sheet.start else iter(())
    height = 0
    while part := list(islice(rows, _CELLS_AT_ONCE // max(1, sheet.width))):
        height += len(part)
        for at, cells in enumerate(zip(*part, strict=True)):
            values = [cell if type(cell) in (float, int) else None for cell in cells]
            words = [None if type(cell) in (float, int) else cell_as_text(cell) or None for cell in cells]
            numbers[at].append(pl.Series(values, dtype=pl.Float64))
            text[at].append(pl.Series(words, dtype=pl.String))
    return Batch(
        np.arange(1, height + 1),
        {at: pl.concat(parts) for at, parts in text.items()},
        {at: pl.concat(parts) for at, parts in numbers.items()},
    )


def _unmerged(cells: Batch, merges: Sequence[Merge], first_column: int) -> tuple[Batch, dict[int, int]]:
    """Copy each merged cell down its rows. Also return, by column, the last row that this filled, from 1.

    `first_column` is the sheet's column at which `cells` starts. A row with nothing of its own stays empty:
    it only makes the row above look taller.
    """
    # By column, the row from which each row takes its value.
    sources: dict[int, np.ndarray] = defaultdict(lambda: np.arange(len(cells)))
    last_filled: dict[int, int] = {}
    has_values = ~cells.empty_rows()
    for (top, sheet_column), (bottom, _) in merges:
        column = sheet_column - first_column
        rows = top + 1 + np.flatnonzero(has_values[top + 1 : bottom + 1])
        if column in cells.text and len(rows):
            sources[column][rows] = top
            last_filled[column] = max(last_filled.get(column, 0), int(rows[-1]) + 1)
    text = cells.text | {at: cells.text[at].gather(rows) for at, rows in sources.items()}
    numbers = cells.numbers | {at: cells.numbers[at].gather(rows) for at, rows in sources.items()}
    return Batch(cells.lines, text, numbers), last_filled
