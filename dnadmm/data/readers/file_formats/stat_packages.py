"""This module recognises the files of SAS, SPSS and Stata, and reads them through the library pyreadstat.

The library decodes with iconv, which knows encodings by other names than Python does, and which in cp1255 and
cp1258 holds a cell's last letter back for the next cell. So it is asked for Latin-1, in which each byte is a
character, and the bytes are decoded here as those of a text file are.
"""

import codecs
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from dnadmm.base.errors import InputError
from dnadmm.data.readers.file import File
from dnadmm.data.readers.file_formats import calendars
from dnadmm.data.readers.file_formats.text import SAMPLE_CELLS, guess_code_page, known_encoding

_DAMAGE_ERRORS = ValueError, OverflowError, IndexError, KeyError, TypeError, OSError
_CELLS_AT_ONCE = 8_000_000
_RECORD_BYTES = 80  # of a transport file
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS")
DOUBLE_BYTES = 8
_IBM_FRACTION_BITS = 56  # of a number in a transport file, where a double has 53
# These two are spelled as `codecs.lookup` names them.
_UTF8 = "utf-8"
_LATIN1 = "iso8859-1"
_SAS_ENCODING_AT = 70  # the byte of the header that holds the encoding's code
_SAS_NO_ENCODING = (0, 204)  # the codes for "any"
# Old releases of SPSS end their record of the machine with the code 2 or 3, for ASCII, whatever the text is.
_SPSS_NO_ENCODING = re.compile(rb"\x07\0\0\0\x03\0\0\0\x04\0\0\0\x08\0\0\0.{28}[\x02\x03]\0\0\0", re.DOTALL)
_SPSS_ENCODING = b"\x07\0\0\0\x14\0\0\0\x01\0\0\0"  # begins the record in which later ones name it
_STATA_IN_UTF8 = re.compile(rb"<stata_dta><header><release>(?!117)")  # from Stata 14


@dataclass(frozen=True)
class StatPackage:
    """Describes one file format of a statistics package."""

    name: str
    signature: bytes  # the pattern of a file's start
    reader: str  # the name of the function in pyreadstat
    calendar: calendars.Calendar


SAS = StatPackage("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat", calendars.SAS)
TRANSPORT = StatPackage("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport", calendars.SAS)
SPSS = StatPackage("SPSS", rb"\$FL[23]@\(#\)", "read_sav", calendars.SPSS)
PORTABLE = StatPackage("SPSS portable", rb".{456,480}SPSSPORT", "read_por", calendars.SPSS)
STATA = StatPackage("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", calendars.STATA)


def recognise(start: bytes) -> StatPackage | None:
    """Return the format of a file that starts with these bytes, or None if it is none of these."""
    packages = (SAS, TRANSPORT, SPSS, PORTABLE, STATA)
    return next((package for package in packages if re.match(package.signature, start, re.DOTALL)), None)


class _Undecodable(InputError):
    """The file's text is not in the encoding that was tried."""


@dataclass(frozen=True)
class PackageReader:
    """Reads the content of a file in one encoding.

    `read` returns texts as the library gives them, and each must still go through `decoded`.
    """

    file: File
    package: StatPackage
    content: bytes
    encoding: str | None = None  # None leaves it to the library
    lenient: bool = False  # whether bytes that the encoding lacks are replaced

    def read(self, **options: Any) -> tuple[dict[str, list[Any]], Any]:
        """Return the columns by name, and the library's metadata. The options are those of pyreadstat."""
        import pyreadstat

        if self.encoding:
            options["encoding"] = "UTF-8" if self.encoding == _UTF8 else "ISO-8859-1"
        read = getattr(pyreadstat, self.package.reader)
        try:
            with warnings.catch_warnings(action="ignore"):
                found: tuple[dict[str, list[Any]], Any] = read(
                    io.BytesIO(self.content),
                    output_format="dict",
                    disable_datetime_conversion=True,
                    **options,
                )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *_DAMAGE_ERRORS) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise self._undecodable() from None
            raise self.damaged() from None
        return found

    def decoded(self, value: Any) -> Any:
        """Decode a text that `read` returned. Numbers pass as they are.

        A character that the column's width has cut in two is dropped.
        """
        if not isinstance(value, str) or self.encoding is None or self.encoding == _UTF8:
            return value
        decoder = codecs.getincrementaldecoder(self.encoding)("replace" if self.lenient else "strict")
        try:
            return decoder.decode(value.encode(_LATIN1))
        except UnicodeError:
            raise self._undecodable() from None

    def texts(self) -> Iterator[str]:
        """Yield the names, the value labels and the cells of text, not decoded, and with few repeats."""
        _, metadata = self.read(row_limit=1)
        yield from filter(None, metadata.column_names)
        for labels in metadata.variable_value_labels.values():
            yield from labels.values()
        columns = [name for name, kind in metadata.readstat_variable_types.items() if kind == "string"]
        if columns:
            length = max(1, _CELLS_AT_ONCE // len(columns))
            for start in count(0, length):
                stored, _ = self.read(usecols=columns, row_offset=start, row_limit=length)
                for cells in stored.values():
                    yield from filter(None, dict.fromkeys(cells))
                if max(map(len, stored.values()), default=0) < length:
                    return

    def columns_from_mainframe(self) -> set[int]:
        """Find the columns of a transport file whose numbers never were doubles.

        Such numbers have more bits than a double. The library rounds those bits away, so they are looked for
        in the file's own bytes.
        """
        header = _OBSERVATIONS.search(self.content) if self.package is TRANSPORT else None
        if not header:
            return set()
        _, metadata = self.read(metadataonly=True)
        widths = [metadata.variable_storage_width[name] for name in metadata.column_names]
        start = header.start() + _RECORD_BYTES
        rows = len(self.content[start:].rstrip(b" ")) // max(1, sum(widths))
        found = set()
        for at, name in enumerate(metadata.column_names):
            if rows > 0 and widths[at] == DOUBLE_BYTES and metadata.readstat_variable_types[name] == "double":
                words = np.ndarray(rows, ">u8", buffer=self.content, offset=start, strides=(sum(widths),))
                fractions = words % 2**_IBM_FRACTION_BITS
                if (fractions.astype(float).astype(np.uint64) != fractions).any():
                    found.add(at)
            start += widths[at]
        return found

    def damaged(self) -> InputError:
        problem = f"the {self.package.name} data is cut short or damaged: copy or export the file again"
        return self.file.error(problem)

    def _undecodable(self) -> InputError:
        if self.package is PORTABLE:
            error = self.file.error("a portable file cannot hold such letters: save it as .sav")
        else:
            tried = self.encoding or f"in the encoding that {self.package.name} noted"
            problem = f"its text is not {tried}: give the right --encoding, such as cp1252"
            error = self.file.error(problem, public="its file needs --encoding")
        return _Undecodable(str(error), error.public)


def open_package(file: File, package: StatPackage, for_digests: bool = False) -> PackageReader:
    """Return a reader with the encoding that the option gives, the file names, or its text shows.

    `for_digests` keeps to the encoding with which stored digests were made.
    """
    reader = PackageReader(file, package, b"".join(file.chunks()))
    _check_complete(reader)
    if package is PORTABLE:  # which has a table of its own characters
        return reader
    if file.reading.encoding:
        given = codecs.lookup(known_encoding(file, file.reading.encoding)).name.removesuffix("-sig")
        if not for_digests and given != _UTF8 and _is_marked_utf8(reader):
            return replace(reader, encoding=_UTF8)
        if b"name".decode(given, errors="replace") != "name":
            problem = f"{package.name} stores no text as {given}: give another --encoding, or none"
            raise file.error(problem, public="its file needs --encoding")
        return replace(reader, encoding=given)
    if declared := _declared_encoding(reader):
        try:
            return replace(reader, encoding=codecs.lookup(declared).name)
        except LookupError:
            return reader
    if for_digests and package is not TRANSPORT and _has_ascii_names(reader):
        return replace(reader, encoding="cp1252", lenient=True)  # which stored digests took it for
    return replace(reader, encoding=_guessed_encoding(reader))


def _check_complete(reader: PackageReader) -> None:
    """Raise an error if a transport or portable file is cut short, or the former holds several tables.

    These two formats do not say how many rows they have, so the library would take what there is.
    """
    if reader.package is TRANSPORT:
        if len(reader.content) % _RECORD_BYTES:
            raise reader.damaged()
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", reader.content)) > 1:
            raise reader.file.error("it holds several data sets: export the table alone")
    if reader.package is PORTABLE and not reader.content.rstrip(b"\x1a\r\n ").endswith(b"Z"):
        raise reader.damaged()


def _declared_encoding(reader: PackageReader) -> str | None:
    """Return the encoding that the file names, or None. Where it names none, the library would say cp1252."""
    package, content = reader.package, reader.content
    if package is STATA:
        return _UTF8 if _STATA_IN_UTF8.match(content) else None
    if package is SAS and len(content) > _SAS_ENCODING_AT and content[_SAS_ENCODING_AT] in _SAS_NO_ENCODING:
        return None
    if package is TRANSPORT:
        return None
    if package is SPSS and _SPSS_NO_ENCODING.search(content) and _SPSS_ENCODING not in content:
        return None
    declared: str | None = reader.read(metadataonly=True)[1].file_encoding
    return declared


def _is_marked_utf8(reader: PackageReader) -> bool:
    """Tell whether the file says that it is UTF-8, and its text bears that out.

    Like a byte-order mark, this outranks an option that a study may have set with other sites in mind. The
    text is checked since Stata saves an old file in its new format without converting it.
    """
    try:
        if (_declared_encoding(reader) or "").lower() != _UTF8:
            return False
        for _ in replace(reader, encoding=_UTF8).texts():
            pass
    except _Undecodable:
        return False
    return True


def _has_ascii_names(reader: PackageReader) -> bool:
    _, metadata = replace(reader, encoding=_LATIN1).read(metadataonly=True)
    return all(name.isascii() for name in filter(None, metadata.column_names))


def _guessed_encoding(reader: PackageReader) -> str:
    """Guess the encoding from the file's texts, as for a text file.

    Plain ASCII is read as Latin-1, which no unused title of a column can fail.
    """
    foreign: dict[bytes, None] = {}
    for text in replace(reader, encoding=_LATIN1).texts():
        if not text.isascii():
            foreign[text.encode(_LATIN1)] = None
        if len(foreign) == SAMPLE_CELLS:
            break
    if not foreign:
        return _LATIN1
    encoding = _UTF8 if _are_utf8(list(foreign)) else guess_code_page(reader.file, list(foreign))
    reader.file.facts["encoding"] = encoding
    return encoding


def _are_utf8(cells: list[bytes]) -> bool:
    """Tell whether these cells, none of which is ASCII, are UTF-8.

    A cell may be cut inside its last character. But every word that ends in cp1252's `é` looks so too, and
    therefore each cell must have a whole character that is not ASCII.
    """
    try:
        texts = [codecs.getincrementaldecoder(_UTF8)().decode(cell) for cell in cells]
    except UnicodeDecodeError:
        return False
    return not any(map(str.isascii, texts))
