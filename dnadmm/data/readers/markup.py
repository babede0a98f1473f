"""What the XML of a workbook says and its reader does not: the true extent, formulas, and merges in ODS.

Rows and columns count from 0.
"""

import io
import posixpath
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from xml.etree import ElementTree

Merge = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, each as row and column

_TAG = rb"<(?:\w+:)?"
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')
_CELL = _TAG + rb'c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>\s*'
_FILLED = re.compile(_CELL + _TAG + rb"(?:v|is|f)\b")
_FORMULA = re.compile(_CELL + _TAG + rb"f\b([^>]*)>([^<]+)")
_ERROR = re.compile(rb'(\bt="e"[^>]*(?<!/)>(?:[^<]*<(?!/?(?:\w+:)?[cv]\b)[^>]*>)*\s*' + _TAG + rb"v>)[^<]*")
_SHARED = re.compile(rb'\bref="([A-Z]{1,3})\d+:([A-Z]{1,3})(\d+)"')
_AGGREGATE = re.compile(
    r"[+=]?(?:ROUND\(|IFERROR\()*(?:_xlfn\.)?"
    r"(?:SUM|AVERAGE|MEDIAN|COUNT|STDEV|VAR|MIN|MAX|SUBTOTAL|AGGREGATE|QUARTILE|PERCENTILE)[A-Z.]*\(.*\)",
    re.IGNORECASE,
)
_DOWN_A_COLUMN = re.compile(r"(?<![!A-Z])([A-Z]{1,3})\d+:\1\d+")
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Markup:
    extent: tuple[int, int] = (0, 0)  # rows and columns, up to the farthest value
    formulas: Counter[int] = field(default_factory=Counter)  # by row from 1, cells that sum up their column
    merges: list[Merge] = field(default_factory=list)


def read_markup(archive: zipfile.ZipFile, sheet: str, most_cells: int) -> Markup:
    """The extent is only sought if the sheet may have more than `most_cells`."""
    if "content.xml" in archive.namelist():
        return _open_document(archive.read("content.xml"), sheet)
    if "xl/workbook.xml" not in archive.namelist():
        return Markup()
    xml, markup = archive.read(_part(archive, sheet)), Markup()
    claimed = _DIMENSION.search(xml[:4096])  # it counts cells that are only formatted
    if not claimed or (_column(claimed[1].decode()) + 1) * int(claimed[2]) > most_cells:
        rows, letters = 0, set()
        for cell in _FILLED.finditer(xml):
            rows = max(rows, int(cell[2]))
            letters.add(cell[1].decode())
        markup.extent = rows, max(map(_column, letters), default=0) + 1
    for letters_, row, attributes, formula in _FORMULA.findall(xml) if b"f>" in xml else ():
        if _sums_up(formula.decode(), _column(letters_.decode())):
            shared = _SHARED.search(attributes)  # one formula for the cells to its right too
            markup.formulas[int(row)] += (
                _column(shared[2].decode()) - _column(shared[1].decode()) + 1 if shared else 1
            )
    return markup


def with_older_errors(content: bytes) -> bytes:
    """The workbook with every error value as #N/A. The reader gives up at #SPILL! and others of its age."""
    mended = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(mended, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, _ERROR.sub(rb"\1#N/A", part) if "worksheets/" in name else part)
    return mended.getvalue()


def _part(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = {entry.get("name"): entry for entry in sheets}[sheet]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    target = targets[{key.rpartition("}")[2]: value for key, value in entry.items()}["id"]]
    path = posixpath.normpath(posixpath.join("/xl", target))[1:]
    return {name.lower(): name for name in archive.namelist()}[path.lower()]


def _column(letters: str) -> int:
    return reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters, 0) - 1


def _sums_up(formula: str, column: int) -> bool:
    """Whether it is a statistic of its own column, by a range or as the total row of an Excel table."""
    if not _AGGREGATE.fullmatch(formula):
        return False
    ranges = _DOWN_A_COLUMN.findall(formula.replace("$", ""))
    return column in map(_column, ranges) or (formula.startswith("SUBTOTAL(1") and "[" in formula)


def _open_document(xml: bytes, sheet: str) -> Markup:
    markup = Markup()
    if b"rows-spanned" in xml or b":formula=" in xml:
        for row, column, cell in _open_document_cells(xml, sheet):
            if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                markup.merges.append(((row, column), (row + height - 1, column)))
            if _sums_up(re.sub(r"^\w+:|\[\.|(?<=:)\.|\]", "", cell.get(f"{_TABLE}formula", "")), column):
                markup.formulas[row + 1] += 1
    return markup


def _open_document_cells(xml: bytes, sheet: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row, inside = 0, False
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start" and element.tag == f"{_TABLE}table":
            inside = element.get(f"{_TABLE}name") == sheet
        elif event == "end" and element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in element if inside else ():
                yield row, column, cell
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1)) if inside else 0
            element.clear()
