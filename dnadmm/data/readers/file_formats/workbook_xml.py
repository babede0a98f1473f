"""This module reads from a workbook's XML what the library that reads its cells does not tell.

That is the true extent of a sheet, its formulas, and the merged cells of OpenDocument. Excel's XML is
searched with patterns, and OpenDocument's is parsed. Rows and columns count from 0.
"""

import io
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, each as row and column

_DIMENSION_BYTES = 4096  # at the start of a sheet, in which it states its size

_TAG = rb"<(?:\w+:)?"  # opens a tag, with or without a namespace
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')
# A cell that has content, with its column's letters and its row's number as groups.
_CELL = _TAG + rb'c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>\s*'
_FILLED = re.compile(_CELL + _TAG + rb"(?:v|is|f)\b")
# The further groups are the formula's attributes and its text.
_FORMULA = re.compile(_CELL + _TAG + rb"f\b([^>]*)>([^<]+)")
# A cell of the type "error". The group is all that comes before its value.
_ERROR = re.compile(rb'(\bt="e"[^>]*(?<!/)>(?:[^<]*<(?!/?(?:\w+:)?[cv]\b)[^>]*>)*\s*' + _TAG + rb"v>)[^<]*")
# The range of cells that share a formula, with its first and last column as the first two groups.
_SHARED = re.compile(rb'\bref="([A-Z]{1,3})\d+:([A-Z]{1,3})(\d+)"')
_AGGREGATE = re.compile(
    r"[+=]?(?:ROUND\(|IFERROR\()*(?:_xlfn\.)?"
    r"(?:SUM|AVERAGE|MEDIAN|COUNT|STDEV|VAR|MIN|MAX|SUBTOTAL|AGGREGATE|QUARTILE|PERCENTILE)[A-Z.]*\(.*\)",
    re.IGNORECASE,
)
_DOWN_A_COLUMN = re.compile(r"(?<![!A-Z])([A-Z]{1,3})\d+:\1\d+")  # as B2:B40, in the same sheet
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class SheetMarkup:
    """Holds what the XML says of one sheet."""

    extent: tuple[int, int] = (0, 0)  # rows and columns, up to the farthest value
    formulas: Counter[int] = field(default_factory=Counter)  # by row from 1, cells that sum up their column
    merges: list[Merge] = field(default_factory=list)


def read_markup(archive: zipfile.ZipFile, sheet: str, most_cells: int) -> SheetMarkup:
    """Read the XML of a sheet. Its extent is only sought if it may have more than `most_cells`."""
    if "content.xml" in archive.namelist():
        return _open_document_markup(archive.read("content.xml"), sheet)
    if "xl/workbook.xml" not in archive.namelist():
        return SheetMarkup()
    xml = archive.read(_sheet_path(archive, sheet))
    markup = SheetMarkup()
    claimed = _DIMENSION.search(xml[:_DIMENSION_BYTES])  # it counts cells that are only formatted
    if not claimed or (_column_index(claimed[1].decode()) + 1) * int(claimed[2]) > most_cells:
        markup.extent = _extent_of_values(xml)
    if b"f>" in xml:
        markup.formulas = _count_summary_formulas(xml)
    return markup


def _extent_of_values(xml: bytes) -> tuple[int, int]:
    """Count the rows and columns of an Excel sheet, up to its farthest value."""
    rows = 0
    letters = set()
    for cell in _FILLED.finditer(xml):
        rows = max(rows, int(cell[2]))
        letters.add(cell[1].decode())
    return rows, max(map(_column_index, letters), default=0) + 1


def _count_summary_formulas(xml: bytes) -> Counter[int]:
    """Count, by row from 1, the cells of an Excel sheet that are a statistic of their own column."""
    counts = Counter[int]()
    for letters, row, attributes, formula in _FORMULA.findall(xml):
        if not _summarises_column(formula.decode(), _column_index(letters.decode())):
            continue
        if shared := _SHARED.search(attributes):  # one formula for the cells to its right too
            counts[int(row)] += _column_index(shared[2].decode()) - _column_index(shared[1].decode()) + 1
        else:
            counts[int(row)] += 1
    return counts


def with_older_errors(content: bytes) -> bytes:
    """Return the workbook with every error value as #N/A.

    The library gives up at #SPILL! and the other errors of its age.
    """
    mended = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(mended, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, _ERROR.sub(rb"\1#N/A", part) if "worksheets/" in name else part)
    return mended.getvalue()


def _sheet_path(archive: zipfile.ZipFile, sheet: str) -> str:
    """Find a sheet's XML in an Excel archive: the workbook gives the sheet an id, and the id has a path."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = {entry.get("name"): entry for entry in sheets}[sheet]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    attributes = {key.rpartition("}")[2]: value for key, value in entry.items()}  # without namespaces
    path = posixpath.normpath(posixpath.join("/xl", targets[attributes["id"]]))[1:]
    by_lower_case = {name.lower(): name for name in archive.namelist()}
    return by_lower_case[path.lower()]


def _column_index(letters: str) -> int:
    """Turn a column's letters into its position: A is 0, and AA is 26."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _summarises_column(formula: str, column: int) -> bool:
    """Tell whether a formula is a statistic of its own column, by a range or as an Excel table's total."""
    if not _AGGREGATE.fullmatch(formula):
        return False
    ranges = _DOWN_A_COLUMN.findall(formula.replace("$", ""))
    return column in map(_column_index, ranges) or (formula.startswith("SUBTOTAL(1") and "[" in formula)


def _open_document_markup(xml: bytes, sheet: str) -> SheetMarkup:
    """Find the cells of an OpenDocument sheet that are merged down a column, or that summarise it."""
    markup = SheetMarkup()
    if b"rows-spanned" not in xml and b":formula=" not in xml:
        return markup
    for row, column, cell in _open_document_cells(xml, sheet):
        height = int(cell.get(f"{_ODS_TABLE}number-rows-spanned", 1))
        if height > 1:
            markup.merges.append(((row, column), (row + height - 1, column)))
        # This turns `of:=SUM([.B2:.B9])` into Excel's `=SUM(B2:B9)`.
        formula = re.sub(r"^\w+:|\[\.|(?<=:)\.|\]", "", cell.get(f"{_ODS_TABLE}formula", ""))
        if _summarises_column(formula, column):
            markup.formulas[row + 1] += 1
    return markup


def _open_document_cells(xml: bytes, sheet: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Yield the row, the column and the element of each cell. One that is repeated is yielded once."""
    row = 0
    in_sheet = False
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start" and element.tag == f"{_ODS_TABLE}table":
            in_sheet = element.get(f"{_ODS_TABLE}name") == sheet
        elif event == "end" and element.tag == f"{_ODS_TABLE}table-row":
            if in_sheet:
                column = 0
                for cell in element:
                    yield row, column, cell
                    column += int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
                row += int(element.get(f"{_ODS_TABLE}number-rows-repeated", 1))
            element.clear()
