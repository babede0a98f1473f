"""This module turns bytes in any encoding, with any line ends, into blocks of whole UTF-8 lines."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnadmm.base.limits import MAX_LINE_BYTES
from dnadmm.base.names import column_key
from dnadmm.data.readers.file import File, quoted

SAMPLE_CELLS = 200  # distinct ones that are not ASCII, by which a code page is guessed

_SAMPLE_BYTES = 4096  # in which zeros and control characters are counted
_BYTES_PER_CONTROL = 50  # text has at most one control character in so many bytes

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The likeliest first: of the code pages that fit equally well, the earliest wins.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp874", "mac_roman", "cp850"),
)
# What other code pages look like in cp1252: runs of accents (Ìîñêâà), or signs inside words (Wroc³aw).
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|(?m:^[^\x00-\x7f]{2}$)|[A-Za-z][¡-¬¯±-³¶¸-¿‚ƒ„†‡ˆ‰‹›˜ŸŽ][a-z]")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_NOT_TEXT = "this is not text or a known format: export the table as CSV or Excel, or give --encoding"


class _PageFit(NamedTuple):
    """Says how badly a code page fits a file. The smallest is the best, and earlier fields count first."""

    minus_names_found: int  # of the names that the study expects
    is_unusual: bool  # anything is, except cp1252 that looks Western
    chaos: float  # how garbled the text looks to charset_normalizer
    rank: int  # in order of likelihood
    page: str


def detect_encoding(file: File, head: bytes) -> str:
    """Return the encoding of a text file that starts with the bytes `head`.

    A byte-order mark outranks the option, which a study may have set with other sites in mind.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if file.reading.encoding:
        return known_encoding(file, file.reading.encoding)
    start = head[:_SAMPLE_BYTES]
    # In UTF-16, one byte of each ASCII character is zero: many bytes on one side, and few on the other.
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 8 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if len(_CONTROL.findall(start)) > len(start) / _BYTES_PER_CONTROL:
        raise file.error(_NOT_TEXT)
    return "utf-8" if _is_utf8(file) else guess_code_page(file, _non_ascii_cells(file))


def known_encoding(file: File, encoding: str) -> str:
    """Return the encoding, or raise an error if Python does not know it."""
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise file.error(f"--encoding {encoding!r} is unknown: try utf-8, utf-16 or cp1252") from None
    return encoding


def _is_utf8(file: File) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in file.chunks():
            decoder.decode(chunk[:1] if chunk.isascii() else chunk)  # one byte exposes a cut character
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def guess_code_page(file: File, cells: list[bytes]) -> str:
    """Guess the code page of these cells, which are not ASCII, and warn of the guess.

    The page that spells the names in the study wins, or else cp1252 if it looks right, or else the page in
    which the text is least garbled.
    """
    from charset_normalizer import from_bytes

    if any(len(cell) > 4 and cell.decode(errors="replace").encode() == cell for cell in cells):
        raise file.error("it mixes UTF-8 with another encoding: save it again as UTF-8, or give --encoding")
    sample = b"\n".join(cells)
    fits: list[_PageFit] = []
    for page in _CODE_PAGES:
        if match := from_bytes(sample, cp_isolation=[page], threshold=10, enable_fallback=False).best():
            named = file.expected & {column_key(cell) for cell in str(match).split("\n")}
            western = page == "cp1252" and not _NOT_WESTERN.search(str(match))
            fits.append(_PageFit(-len(named), not western, match.chaos, rank=len(fits), page=page))
    if not fits:
        raise file.error("its encoding is not recognised: save it as UTF-8, or give --encoding")
    best = min(fits)
    page = best.page
    file.encoding_in_doubt = best.is_unusual and best.minus_names_found == 0
    words = ", ".join(quoted(cell.decode(page)) for cell in cells[:3])
    file.encoding_note = f"the file's encoding was guessed to be {page}"
    file.warn(
        f"not UTF-8, so read as {page}, which gives {words}. If that is wrong, give --encoding",
        note="" if file.hides_columns else file.encoding_note,
    )
    return page


def _non_ascii_cells(file: File) -> list[bytes]:
    """Return the first distinct cells that are not ASCII. The digits around them would drown the evidence."""
    cells: dict[bytes, None] = {}
    for block in blocks(file, "latin-1"):
        if not block.isascii():
            pieces = re.split(rb'[,;\t\n"]', block.decode().encode("latin-1"))
            cells.update((piece.strip(), None) for piece in pieces if not piece.isascii())
        if len(cells) >= SAMPLE_CELLS:
            break
    return list(cells)[:SAMPLE_CELLS]


def blocks(file: File, encoding: str) -> Iterator[bytes]:
    """Yield the text as UTF-8, in blocks of whole lines that each end with one line feed."""
    rest = b""  # the start of a line that has not ended yet
    line = 1
    try:
        for chunk in _utf8_chunks(file, encoding):
            text = rest + chunk
            first_end = text.find(b"\n")
            first_length = first_end if first_end >= 0 else len(text)
            if first_length > MAX_LINE_BYTES:
                limit = f"{MAX_LINE_BYTES // 2**20} MiB"
                raise file.error(f"a line can be {limit} long: check that this is a table", f"line {line}")
            if (at := text.find(b"\0")) >= 0:
                line += text.count(b"\n", 0, at)
                raise file.error(f"a zero byte, so {_NOT_TEXT}", f"line {line}")
            end = text.rfind(b"\n") + 1
            block, rest = text[:end], text[end:]
            if block:
                yield block
                line += count(block, "\n")
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, errors="replace").count("\n")
        raise file.error(f"this is not {encoding} text: give the right --encoding", f"line {line}") from None
    if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
        yield rest + b"\n"


def _utf8_chunks(file: File, encoding: str) -> Iterator[bytes]:
    """Yield the text as UTF-8, with a line feed for every kind of line end.

    CR CR LF is one line end. Windows makes it of CR LF, and as two it would add a row after each.
    """
    decoder = codecs.getincrementaldecoder(encoding)()
    line_ends = io.IncrementalNewlineDecoder(None, translate=True)
    held = ""  # up to two carriage returns at the end of a chunk, which a line feed may yet follow
    for chunk in file.chunks():
        text = held + decoder.decode(chunk).replace("\ufeff", "")
        held = ""
        if "\r" in text:
            cut = len(text.removesuffix("\r").removesuffix("\r"))
            held = text[cut:]
            text = text[:cut].replace("\r\r\n", "\n")
        yield line_ends.decode(text).encode()
    yield line_ends.decode(held + decoder.decode(b"", final=True), final=True).encode()


def count(block: bytes, character: str) -> int:
    """Count a character in a block, several times faster than `bytes.count` does."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))
