"""This module recognises a file's format, and opens it. The content decides, never the name."""

import io

from dnadmm.data.readers.columns.table_source import TableSource
from dnadmm.data.readers.file import File
from dnadmm.data.readers.file_formats.delimited import read_delimited
from dnadmm.data.readers.file_formats.libsvm import LibsvmSource, is_libsvm
from dnadmm.data.readers.file_formats.parquet import read_parquet
from dnadmm.data.readers.file_formats.stat_packages import recognise
from dnadmm.data.readers.file_formats.statistical import read_statistical
from dnadmm.data.readers.file_formats.text import blocks, detect_encoding
from dnadmm.data.readers.source import ColumnSource

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_TEXT = ("<?xml", "<!doctype", "<html", "<table", '{"', '[{"', "%pdf")
_SIGNATURE_BYTES = 4096  # at the start of a file, by which its format is recognised
# The dialect of a text file is judged by its first lines: at least this many bytes, and this many lines.
_HEAD_BYTES = 2**18
_HEAD_LINES = 30


def open_source(file: File, for_digests: bool = False) -> ColumnSource:
    """Open the file with the reader for its format.

    With `for_digests`, cells are read as they were when standing sites stored the digests of their rows.
    `contents` needs that, so that new digests can be compared with those.
    """
    start = next(file.chunks(), b"")[:_SIGNATURE_BYTES]
    packing = ", gzipped" if file.gzipped else ""
    if start.startswith(_WORKBOOK_SIGNATURES):
        from dnadmm.data.readers.file_formats.excel import read_excel

        file.facts["format"] = "Excel" + packing
        return TableSource(file, read_excel(file, b"".join(file.chunks())))
    if start.startswith(b"PAR1") and b"\0" in start:
        file.facts["format"] = "Parquet" + packing
        return TableSource(file, read_parquet(file))
    if package := recognise(start):
        file.facts["format"] = package.name + packing
        return TableSource(file, read_statistical(file, package, for_digests))
    encoding = detect_encoding(file, start)
    head = _first_lines(file, encoding)
    indexed = is_libsvm(head)
    file.facts.update(format=("LIBSVM" if indexed else "delimited text") + packing, encoding=encoding)
    if indexed:
        return LibsvmSource(file, encoding)
    return TableSource(file, read_delimited(file, encoding, head))


def _first_lines(file: File, encoding: str) -> list[str]:
    """Return the lines at the start of a text file by which its dialect is judged."""
    lines: list[str] = []
    size = 0
    for block in blocks(file, encoding):
        for line in io.BytesIO(block):
            lines.append(line[:-1].decode())
            size += len(line)
            if size > _HEAD_BYTES and len(lines) >= _HEAD_LINES:
                return _checked_lines(file, lines)
    return _checked_lines(file, lines)


def _checked_lines(file: File, lines: list[str]) -> list[str]:
    """Return the first lines of a text file, or raise an error if they show that it holds no table."""
    opening = "".join("".join(lines[:3]).split()).lower()
    if opening.startswith(_OTHER_TEXT):
        raise file.error("this is HTML, XML, JSON or PDF: export the table as CSV, Excel or Parquet")
    if not any(line.strip() for line in lines):
        raise file.error("it is empty: check the export", public="its file is empty")
    return lines
