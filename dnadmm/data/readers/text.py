"""From bytes in any encoding, with any line ends, to blocks of whole UTF-8 lines."""

import codecs
import io
import re
from collections.abc import Iterator

import numpy as np

from dnadmm.base.limits import MAX_LINE_BYTES
from dnadmm.base.names import column_key
from dnadmm.data.readers.file import File, quoted

SAMPLE_CELLS = 200  # distinct ones that are not ASCII, by which a code page is guessed

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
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


def detect_encoding(file: File, head: bytes) -> str:
    """A byte-order mark outranks the option, which a study may have set with other sites in mind."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if file.reading.encoding:
        return known_encoding(file, file.reading.encoding)
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROL.findall(start)) > len(start) / 50:
        raise file.error(_NOT_TEXT)
    return "utf-8" if _is_utf8(file) else guess_code_page(file, _foreign_cells(file))


def known_encoding(file: File, encoding: str) -> str:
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
    """The page that spells the names in the study, or else cp1252 if it looks right, or else the tidiest."""
    from charset_normalizer import from_bytes

    if any(len(cell) > 4 and cell.decode(errors="replace").encode() == cell for cell in cells):
        raise file.error("it mixes UTF-8 with another encoding: save it again as UTF-8, or give --encoding")
    sample = b"\n".join(cells)
    fits: list[tuple[int, bool, float, int, str]] = []
    for page in _CODE_PAGES:
        if match := from_bytes(sample, cp_isolation=[page], threshold=10, enable_fallback=False).best():
            named = file.expected & {column_key(cell) for cell in str(match).split("\n")}
            western = page == "cp1252" and not _NOT_WESTERN.search(str(match))
            fits.append((-len(named), not western, match.chaos, len(fits), page))
    if not fits:
        raise file.error("its encoding is not recognised: save it as UTF-8, or give --encoding")
    confirmed, unusual, *_, page = min(fits)
    file.encoding_in_doubt = unusual and not confirmed
    words = ", ".join(quoted(cell.decode(page)) for cell in cells[:3])
    file.encoding_note = f"the file's encoding was guessed to be {page}"
    file.warn(
        f"not UTF-8, so read as {page}, which gives {words}. If that is wrong, give --encoding",
        note="" if file.hides else file.encoding_note,
    )
    return page


def _foreign_cells(file: File) -> list[bytes]:
    """The first distinct cells that are not ASCII. The digits around them would drown the evidence."""
    cells: dict[bytes, None] = {}
    for block in blocks(file, "latin-1"):
        if not block.isascii():
            pieces = re.split(rb'[,;\t\n"]', block.decode().encode("latin-1"))
            cells.update((piece.strip(), None) for piece in pieces if not piece.isascii())
        if len(cells) >= SAMPLE_CELLS:
            break
    return list(cells)[:SAMPLE_CELLS]


def blocks(file: File, encoding: str) -> Iterator[bytes]:
    """The text as UTF-8, in blocks of lines that each end with one line feed."""
    rest, line = b"", 1
    try:
        for chunk in _recoded(file, encoding):
            text = rest + chunk
            if (first := text.find(b"\n")) > MAX_LINE_BYTES or (first < 0 and len(text) > MAX_LINE_BYTES):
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


def _recoded(file: File, encoding: str) -> Iterator[bytes]:
    """CR CR LF is one line end. Windows makes it of CR LF, and as two it would add a row after each."""
    decoder, held = codecs.getincrementaldecoder(encoding)(), ""
    ends = io.IncrementalNewlineDecoder(None, translate=True)
    for chunk in file.chunks():
        text, held = held + decoder.decode(chunk).replace("\ufeff", ""), ""
        if "\r" in text:
            cut = len(text) - text.endswith("\r") - text.endswith("\r\r")
            text, held = text[:cut].replace("\r\r\n", "\n"), text[cut:]
        yield ends.decode(text).encode()
    yield ends.decode(held + decoder.decode(b"", final=True), final=True).encode()


def count(block: bytes, character: str) -> int:
    """As `bytes.count`, which is several times slower."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))
