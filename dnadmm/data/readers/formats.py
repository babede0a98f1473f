"""Recognising a file's format. The content decides, never the name."""

import io

from dnadmm.data.readers.cells import Cells
from dnadmm.data.readers.delimited import read_delimited
from dnadmm.data.readers.file import File
from dnadmm.data.readers.libsvm import Libsvm, is_libsvm
from dnadmm.data.readers.packages import recognise
from dnadmm.data.readers.parquet import read_parquet
from dnadmm.data.readers.source import Source
from dnadmm.data.readers.statistical import read_statistical
from dnadmm.data.readers.text import blocks, detect_encoding

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_TEXT = ("<?xml", "<!doctype", "<html", "<table", '{"', '[{"', "%pdf")
_HEAD_BYTES = 2**18  # of the lines by which the dialect is judged, and at least
_HEAD_LINES = 30


def open_source(file: File, for_digests: bool = False) -> Source:
    """`for_digests` reads cells as the digests that standing sites have stored did, for `contents`."""
    start = next(file.chunks(), b"")[:4096]
    packing = ", gzipped" if file.gzipped else ""
    if start.startswith(_WORKBOOKS):
        from dnadmm.data.readers.excel import read_excel

        file.facts["format"] = "Excel" + packing
        return Cells(file, read_excel(file, b"".join(file.chunks())))
    if start.startswith(b"PAR1") and b"\0" in start:
        file.facts["format"] = "Parquet" + packing
        return Cells(file, read_parquet(file))
    if package := recognise(start):
        file.facts["format"] = package.name + packing
        return Cells(file, read_statistical(file, package, for_digests))
    encoding = detect_encoding(file, start)
    head = _head(file, encoding)
    indexed = is_libsvm(head)
    file.facts.update(format=("LIBSVM" if indexed else "delimited text") + packing, encoding=encoding)
    return Libsvm(file, encoding) if indexed else Cells(file, read_delimited(file, encoding, head))


def _head(file: File, encoding: str) -> list[str]:
    lines: list[str] = []
    size = 0
    for block in blocks(file, encoding):
        for line in io.BytesIO(block):
            lines.append(line[:-1].decode())
            size += len(line)
            if size > _HEAD_BYTES and len(lines) >= _HEAD_LINES:
                return _checked(file, lines)
    return _checked(file, lines)


def _checked(file: File, lines: list[str]) -> list[str]:
    opening = "".join("".join(lines[:3]).split()).lower()
    if opening.startswith(_OTHER_TEXT):
        raise file.error("this is HTML, XML, JSON or PDF: export the table as CSV, Excel or Parquet")
    if not any(line.strip() for line in lines):
        raise file.error("it is empty: check the export", public="its file is empty")
    return lines
