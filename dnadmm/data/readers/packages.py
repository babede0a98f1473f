"""The file formats of SAS, SPSS and Stata, and reading their columns with the text decoded.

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
from dnadmm.data.readers import calendars
from dnadmm.data.readers.file import File
from dnadmm.data.readers.text import SAMPLE_CELLS, guess_code_page, known_encoding

_DAMAGE = ValueError, OverflowError, IndexError, KeyError, TypeError, OSError
_CELLS_AT_ONCE = 8_000_000
_RECORD_BYTES = 80  # of a transport file
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS")
_UTF8, _LATIN1 = "utf-8", "iso8859-1"  # as Python names them
_SAS_ENCODING_AT, _SAS_UNSAID = 70, (0, 204)  # the place of its code in the header, and those for "any"
# Old releases of SPSS end their record of the machine with the code 2 or 3, for ASCII, whatever the text is.
_SPSS_UNSAID = re.compile(rb"\x07\0\0\0\x03\0\0\0\x04\0\0\0\x08\0\0\0.{28}[\x02\x03]\0\0\0", re.DOTALL)
_SPSS_ENCODING = b"\x07\0\0\0\x14\0\0\0\x01\0\0\0"  # begins the record in which later ones name it
_STATA_IN_UTF8 = re.compile(rb"<stata_dta><header><release>(?!117)")  # from Stata 14


@dataclass(frozen=True)
class Package:
    name: str
    signature: bytes  # the pattern of a file's start
    reader: str  # in pyreadstat
    calendar: calendars.Calendar


SAS = Package("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat", calendars.SAS)
TRANSPORT = Package("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport", calendars.SAS)
SPSS = Package("SPSS", rb"\$FL[23]@\(#\)", "read_sav", calendars.SPSS)
PORTABLE = Package("SPSS portable", rb".{456,480}SPSSPORT", "read_por", calendars.SPSS)
STATA = Package("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", calendars.STATA)


def recognise(start: bytes) -> Package | None:
    packages = (SAS, TRANSPORT, SPSS, PORTABLE, STATA)
    return next((package for package in packages if re.match(package.signature, start, re.DOTALL)), None)


class _Undecodable(InputError):
    """The file's text is not in the encoding that was tried."""


@dataclass(frozen=True)
class Reader:
    """What `read` gives is in the library's terms, and each text of it must go through `decoded`."""

    file: File
    package: Package
    content: bytes
    encoding: str | None = None  # None leaves it to the library
    lenient: bool = False  # whether bytes that the encoding lacks are replaced

    def read(self, **options: Any) -> tuple[dict[str, list[Any]], Any]:
        """The columns by name, and the library's record of the file."""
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
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *_DAMAGE) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise self._undecodable() from None
            raise self.damaged() from None
        return found

    def decoded(self, value: Any) -> Any:
        """A character that the column's width has cut in two is dropped. Numbers pass as they are."""
        if not isinstance(value, str) or self.encoding is None or self.encoding == _UTF8:
            return value
        decoder = codecs.getincrementaldecoder(self.encoding)("replace" if self.lenient else "strict")
        try:
            return decoder.decode(value.encode(_LATIN1))
        except UnicodeError:
            raise self._undecodable() from None

    def texts(self) -> Iterator[str]:
        """The names, the value labels and the cells of text, not decoded, and with few repeats."""
        _, about = self.read(row_limit=1)
        yield from filter(None, about.column_names)
        for labels in about.variable_value_labels.values():
            yield from labels.values()
        if columns := [name for name, kind in about.readstat_variable_types.items() if kind == "string"]:
            length = max(1, _CELLS_AT_ONCE // len(columns))
            for start in count(0, length):
                stored, _ = self.read(usecols=columns, row_offset=start, row_limit=length)
                for cells in stored.values():
                    yield from filter(None, dict.fromkeys(cells))
                if max(map(len, stored.values()), default=0) < length:
                    return

    def columns_from_mainframe(self) -> set[int]:
        """Those of a transport file whose numbers have more bits than a double, and so never were doubles."""
        if self.package is not TRANSPORT or not (header := _OBSERVATIONS.search(self.content)):
            return set()
        _, about = self.read(metadataonly=True)
        widths = [about.variable_storage_width[name] for name in about.column_names]
        start = header.start() + _RECORD_BYTES
        rows = len(self.content[start:].rstrip(b" ")) // max(1, sum(widths))
        found = set()
        for at, name in enumerate(about.column_names):
            if rows > 0 and widths[at] == 8 and about.readstat_variable_types[name] == "double":
                words = np.ndarray(rows, ">u8", self.content, start, (sum(widths),))
                fractions = words % 2**56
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


def open_package(file: File, package: Package, for_digests: bool = False) -> Reader:
    """With the encoding that the option gives, or else the file, or else its text."""
    reader = Reader(file, package, b"".join(file.chunks()))
    _check_whole(reader)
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
    if declared := _declared(reader):
        try:
            return replace(reader, encoding=codecs.lookup(declared).name)
        except LookupError:
            return reader
    if for_digests and package is not TRANSPORT and _has_ascii_names(reader):
        return replace(reader, encoding="cp1252", lenient=True)  # which stored digests took it for
    return replace(reader, encoding=_guessed(reader))


def _check_whole(reader: Reader) -> None:
    """These two formats do not say how many rows they have, so the library would take what there is."""
    if reader.package is TRANSPORT:
        if len(reader.content) % _RECORD_BYTES:
            raise reader.damaged()
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", reader.content)) > 1:
            raise reader.file.error("it holds several data sets: export the table alone")
    if reader.package is PORTABLE and not reader.content.rstrip(b"\x1a\r\n ").endswith(b"Z"):
        raise reader.damaged()


def _declared(reader: Reader) -> str | None:
    """The encoding that the file names. Where it names none, the library would say cp1252."""
    package, content = reader.package, reader.content
    if package is STATA:
        return _UTF8 if _STATA_IN_UTF8.match(content) else None
    if package is SAS and len(content) > _SAS_ENCODING_AT and content[_SAS_ENCODING_AT] in _SAS_UNSAID:
        return None
    if package is TRANSPORT:
        return None
    if package is SPSS and _SPSS_UNSAID.search(content) and _SPSS_ENCODING not in content:
        return None
    declared: str | None = reader.read(metadataonly=True)[1].file_encoding
    return declared


def _is_marked_utf8(reader: Reader) -> bool:
    """Like a byte-order mark, this outranks an option that a study may have set with other sites in mind.

    The text must bear it out, since Stata saves an old file in its new format without converting it.
    """
    try:
        if (_declared(reader) or "").lower() != _UTF8:
            return False
        for _ in replace(reader, encoding=_UTF8).texts():
            pass
    except _Undecodable:
        return False
    return True


def _has_ascii_names(reader: Reader) -> bool:
    _, about = replace(reader, encoding=_LATIN1).read(metadataonly=True)
    return all(name.isascii() for name in filter(None, about.column_names))


def _guessed(reader: Reader) -> str:
    """As for a text file. Plain ASCII is read as Latin-1, which no unused title of a column can fail."""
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
    """Some may be cut inside a character, but so it looks with every word that ends in cp1252's `é`."""
    try:
        texts = [codecs.getincrementaldecoder(_UTF8)().decode(cell) for cell in cells]
    except UnicodeDecodeError:
        return False
    return not any(map(str.isascii, texts))
