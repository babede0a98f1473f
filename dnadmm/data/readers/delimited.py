"""CSV and its relatives.

Polars reads a block in which every line is one full row. Any other block goes to the `csv` module, which is
slower but tells a short row from a row with empty cells, and knows the line that each row is on.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_LINE_BYTES
from dnadmm.data.readers.body import Body
from dnadmm.data.readers.file import File
from dnadmm.data.readers.layout import SAMPLE_ROWS, Layout, find_layout
from dnadmm.data.readers.markers import MISSING
from dnadmm.data.readers.notation import is_number
from dnadmm.data.readers.table import Batch, Row, Table
from dnadmm.data.readers.text import blocks, count

_DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_FOOTER_LINES = 5  # so few lines may be a footer, under rows whose identifiers start with #
_OTHER_DELIMITER = re.compile(r"[\t;,|]")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)


def read_delimited(file: File, encoding: str, head: list[str]) -> Table:
    """`head` is the first lines of the file."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    declared = _DECLARATION.fullmatch(head[0])
    lines = ["", *head[1:]] if declared else head
    delimiter = _checked(file, declared[1] if declared else file.reading.delimiter or _detect(file, lines))
    file.facts["delimiter"] = {sign: name for name, sign in _DELIMITERS.items()}.get(delimiter, delimiter)
    rows = _sample(lines, delimiter)
    # Among commas, an extra cell in every row may be half a number, unless it is quoted as by R.
    row_names = delimiter != "," or all(lines[row.line - 1].startswith('"') for row in rows[-2:])
    layout = find_layout(file, rows, "line", row_names)
    layout = replace(layout, start=max(layout.start, 2 if declared else 1))
    parser = _Parser(file, encoding, delimiter, layout)
    return Table(
        layout.names,
        Body(file, layout, parser.batches).batches,
        _batch([(row.line, row.cells) for row in layout.body], layout.width),
        unit="line",
        point_is_decimal=delimiter in ", ",
    )


def _checked(file: File, delimiter: str) -> str:
    delimiter = {**_DELIMITERS, "\\t": "\t"}.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise file.error(f"--delimiter is a character or one of {', '.join(_DELIMITERS)}, not {delimiter!r}")
    return delimiter


def _detect(file: File, lines: list[str]) -> str:
    """The delimiter that gives the most rows of one width and, in them, the most numbers."""
    comments = _opening_comments(lines)
    if comments and len(lines) - comments > _FOOTER_LINES:
        lines = lines[comments - 1 :]  # the last of them may be the header

    def fit(delimiter: str) -> float:
        rows = _sample(lines, delimiter)
        widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
        width = max(widths, key=lambda width: (widths[width], width), default=1)
        if width == 1:
            return 0
        even = [row.cells[:100] for row in rows if len(row.cells) == width]
        cells = [cell for row in even for cell in row]
        numbers = sum(is_number(cell) or cell in MISSING for cell in cells)
        if delimiter == " ":  # spaces also part the words of a cell, as in 1981 Q1,Japan,14763
            numbers -= sum(not is_number(cell) and bool(_OTHER_DELIMITER.search(cell)) for cell in cells)
        return len(even) / len(rows) + numbers / len(cells)

    best = max(_DELIMITERS.values(), key=fit)
    if not fit(best):
        return ";" if file.reading.decimal == "," else ","
    return best


def _opening_comments(lines: list[str]) -> int:
    """Count the lines at the top that start with # or are blank, unless there are no others."""
    return next((at for at, line in enumerate(lines) if line.strip() and not line.startswith("#")), 0)


def _sample(lines: list[str], delimiter: str) -> list[Row]:
    """Give the first rows. A comment is read by itself, so that a quote in it cannot swallow the table."""
    count = _opening_comments(lines)
    comments = [row for at in range(count) for row in _rows([lines[at]], delimiter, first_line=at + 1)]
    return comments + _rows(lines[count:], delimiter, first_line=count + 1)


def _rows(lines: list[str], delimiter: str, first_line: int) -> list[Row]:
    """Lenient, because a wrong delimiter is tried too. Faults are reported when the rows are read."""
    reader = csv.reader(_ended(lines, delimiter), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    done = 0
    with suppress(csv.Error):
        for cells in reader:
            if "".join(cells).strip():
                rows.append(Row(first_line + done, [cell.strip() for cell in cells], reader.line_num - done))
            if len(rows) >= SAMPLE_ROWS:
                break
            done = reader.line_num
    return rows


def _ended(lines: list[str], delimiter: str) -> Iterator[str]:
    """Lines as `csv` needs them: with their ends, and with no padding after a closing quote."""
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    for line in lines:
        trimmed = line.strip() if delimiter == " " else padding.sub('"', line) if '" ' in line else line
        yield trimmed + "\n"


def _batch(rows: list[tuple[int, list[str]]], width: int) -> Batch:
    lines = np.array([line for line, _ in rows], dtype=np.intp)
    columns = zip(*(islice(chain(cells, [""] * width), width) for _, cells in rows), strict=True)
    return Batch(lines, {at: pl.Series(cells, dtype=pl.String) for at, cells in enumerate(columns)})


def _ends_in_one_text(batch: Batch) -> bool:
    """Tell whether the last row's only value is text."""
    if not len(batch) or any(cells[-1] is not None for cells in batch.numbers.values()):
        return False
    return sum(bool(cell) for cell in batch.row(len(batch) - 1)) == 1


def _without_blank_end(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A blank line among rows is an empty row, as a spreadsheet shows it. One after the last is none."""
    blank = b""
    for block in blocks:
        end = len(block)
        if not block[-2:].strip(b" \n"):
            filled = len(block.rstrip(b" \n"))
            end = block.index(b"\n", filled) + 1 if filled else 0
        if end:
            yield blank + block[:end]
            blank = b""
        blank += block[end:]


def _unquoted(block: bytes, delimiter: str) -> int:
    """How many delimiters lie outside quotes."""
    content = np.frombuffer(block, np.uint8)
    quotes, delimiters = (np.flatnonzero(content == ord(sign)) for sign in ('"', delimiter))
    return int(np.count_nonzero(np.searchsorted(quotes, delimiters) % 2 == 0))


class _Parser:
    def __init__(self, file: File, encoding: str, delimiter: str, layout: Layout):
        self.file, self.encoding, self.delimiter, self.layout = file, encoding, delimiter, layout
        self.least = max(layout.names, default=0) + 1  # cells in a row, which may omit empty columns
        # Polars compares every cell with every code, so it is given only those that the file starts with.
        seen = {"NA", *(cell for row in layout.body for cell in row.cells)}
        own = () if file.hides else file.reading.missing  # it would blank them in hidden columns too
        self.codes = [code for code in (*MISSING, *own) if code in seen and code]

    def batches(self, numeric: Collection[int]) -> Iterator[Batch]:
        line, start, unfinished = 1, self.layout.start, b""
        for block in _without_blank_end(blocks(self.file, self.encoding)):
            if line < start:
                *skipped, block = block.split(b"\n", start - line)
                line += len(skipped)
            block, unfinished = unfinished + block, b""
            lines = np.arange(line, line + count(block, "\n"))
            batch = (numeric and self._quickly(block, lines, numeric)) or self._quickly(block, lines, ())
            if not batch:
                batch, unfinished = self._carefully(block, line)
            yield batch
            line += len(lines) - unfinished.count(b"\n")
        if unfinished:
            raise self._bad_quote(line)

    def _quickly(self, block: bytes, lines: NDArray[np.intp], numeric: Collection[int]) -> Batch | None:
        """None unless the result is sure to be that of `_carefully`."""
        width, delimiter = self.layout.width, self.delimiter
        if delimiter == " " or not delimiter.isascii():
            return None
        if b'"' in block and (count(block, '"') % 2 or f'{delimiter} "'.encode() in block):
            return None
        schema = {str(at): pl.Float64 if at in numeric else pl.String for at in range(width)}
        try:
            columns = pl.read_csv(
                block,
                has_header=False,
                separator=delimiter,
                schema=schema,
                null_values=self._blanked(numeric) if numeric else None,
            ).get_columns()
        except pl.exceptions.PolarsError:
            return None
        if len(columns[0]) != len(lines):
            return None
        if columns[-1].has_nulls() and _unquoted(block, delimiter) != (width - 1) * len(lines):
            return None
        text = {at: cells for at, cells in enumerate(columns) if at not in numeric}
        batch = Batch(lines, text, {at: columns[at] for at in numeric})
        # A row of missing-value codes counts as a row, and an empty one does not: only text tells them apart.
        # Likewise, a last row with a name and such codes is no remark.
        if numeric and (batch.empty_rows().any() or _ends_in_one_text(batch)):
            return None
        return batch

    def _blanked(self, numeric: Collection[int]) -> list[str]:
        """Polars blanks a code in every column, but levels are counted before the study's codes apply.

        So of those it gets only the words that stand among numbers, which it could not parse otherwise.
        """
        words = {code for code in self.codes if code not in MISSING and not is_number(code)}
        cells = (cell for row in self.layout.body for at, cell in enumerate(row.cells) if at in numeric)
        return [*(code for code in self.codes if code in MISSING), *(words and words.intersection(cells))]

    def _carefully(self, block: bytes, first: int) -> tuple[Batch, bytes]:
        """The rows that end in the block, and the lines of one whose quoted cell runs on."""
        lines = block.decode().split("\n")[:-1]
        source = _ended(lines, self.delimiter)
        reader = csv.reader(source, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        rows, done = [], 0
        try:
            for cells in reader:
                if len(cells) == self.layout.width or self._is_row(cells, first + done):
                    rows.append((first + done, cells))
                done = reader.line_num
        except csv.Error as error:
            if "end of data" not in str(error):
                raise self._bad_quote(first + done) from None
        return _batch(rows, self.layout.width), "".join(f"{line}\n" for line in lines[done:]).encode()

    def _is_row(self, cells: list[str], line: int) -> bool:
        """Judge a line of the wrong width. With a cell lost or gained, the rest are in the wrong columns."""
        filled = [at for at, cell in enumerate(cells) if cell.strip()]
        if not filled:
            return True
        if cells[0].startswith("# " if len(cells) > 1 else "#"):
            self.file.warn(
                "lines that start with # are taken for comments", note="comment lines were skipped"
            )
            return False
        remark = len(cells) == 1 and not is_number(cells[0].strip())
        if remark or (len(cells) >= self.least and filled[-1] < self.layout.width):
            return True
        raise self.file.error(
            f"the table has {self.least} columns and this row {len(cells)}: give every row a cell for each "
            "column, and quote any cell that holds the delimiter",
            f"line {line}",
        )

    def _bad_quote(self, line: int) -> InputError:
        advice = 'close it at the end of the cell, and write a quote inside a cell as ""'
        return self.file.error(f"a quote is not closed properly: {advice}", f"line {line}")
