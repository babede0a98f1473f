"""This module reads CSV and its relatives.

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
from dnadmm.data.readers.columns.markers import MISSING
from dnadmm.data.readers.columns.notation import is_number
from dnadmm.data.readers.file import File
from dnadmm.data.readers.file_formats.text import blocks, count
from dnadmm.data.readers.table import Batch, CellTable, TextRow
from dnadmm.data.readers.table_layout.body import TableBody
from dnadmm.data.readers.table_layout.comments import count_opening_comments
from dnadmm.data.readers.table_layout.layout import SAMPLE_ROWS, Layout, find_layout

_DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_FOOTER_LINES = 5  # so few lines may be a footer, under rows whose identifiers start with #
_CELLS_JUDGED = 100  # of each row, when a delimiter is tried
_OTHER_DELIMITER = re.compile(r"[\t;,|]")
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)  # Excel's `sep=;` on the first line


def read_delimited(file: File, encoding: str, head: list[str]) -> CellTable:
    """Open a delimited file as a table. Its delimiter and layout are judged by `head`, its first lines."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    declared = _DECLARATION.fullmatch(head[0])
    if declared:
        lines = ["", *head[1:]]
        delimiter = declared[1]
    else:
        lines = head
        delimiter = file.reading.delimiter or _detect_delimiter(file, lines)
    delimiter = _checked_delimiter(file, delimiter)
    file.facts["delimiter"] = {sign: name for name, sign in _DELIMITERS.items()}.get(delimiter, delimiter)
    rows = _sample_rows(lines, delimiter)
    # Among commas, an extra cell in every row may be half a number, unless it is quoted as by R.
    row_names = delimiter != "," or all(lines[row.line - 1].startswith('"') for row in rows[-2:])
    layout = find_layout(file, rows, "line", row_names)
    layout = replace(layout, start=max(layout.start, 2 if declared else 1))
    parser = _Parser(file, encoding, delimiter, layout)
    return CellTable(
        names=layout.names,
        batches=TableBody(file, layout, parser.batches).batches,
        sample=_text_batch([(row.line, row.cells) for row in layout.body], layout.width),
        unit="line",
        point_is_decimal=delimiter in (",", " "),
    )


def _checked_delimiter(file: File, delimiter: str) -> str:
    """Return the character that a delimiter's name stands for, or raise an error if it cannot be one."""
    delimiter = {**_DELIMITERS, "\\t": "\t"}.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise file.error(f"--delimiter is a character or one of {', '.join(_DELIMITERS)}, not {delimiter!r}")
    return delimiter


def _detect_delimiter(file: File, lines: list[str]) -> str:
    """Return the delimiter that gives the most rows of one width and, in them, the most numbers."""
    comments = count_opening_comments(lines)
    if comments and len(lines) - comments > _FOOTER_LINES:
        lines = lines[comments - 1 :]  # the last of them may be the header
    best = max(_DELIMITERS.values(), key=lambda delimiter: _delimiter_score(lines, delimiter))
    if not _delimiter_score(lines, best):
        return ";" if file.reading.decimal == "," else ","
    return best


def _delimiter_score(lines: list[str], delimiter: str) -> float:
    """Add the share of rows that have the usual width, and the share of their cells that are numbers.

    A delimiter that leaves the rows in one piece scores 0.
    """
    rows = _sample_rows(lines, delimiter)
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    usual_width = max(widths, key=lambda width: (widths[width], width), default=1)
    if usual_width == 1:
        return 0
    regular = [row.cells[:_CELLS_JUDGED] for row in rows if len(row.cells) == usual_width]
    cells = [cell for row in regular for cell in row]
    numbers = sum(is_number(cell) or cell in MISSING for cell in cells)
    if delimiter == " ":  # spaces also part the words of a cell, as in 1981 Q1,Japan,14763
        numbers -= sum(not is_number(cell) and bool(_OTHER_DELIMITER.search(cell)) for cell in cells)
    return len(regular) / len(rows) + numbers / len(cells)


def _sample_rows(lines: list[str], delimiter: str) -> list[TextRow]:
    """Parse the first rows. A comment is read by itself, so that a quote in it cannot swallow the table."""
    comments = count_opening_comments(lines)
    rows: list[TextRow] = []
    for at in range(comments):
        rows += _parse_leniently([lines[at]], delimiter, first_line=at + 1)
    return rows + _parse_leniently(lines[comments:], delimiter, first_line=comments + 1)


def _parse_leniently(lines: list[str], delimiter: str, first_line: int) -> list[TextRow]:
    """Parse the first rows that are not empty, and stop quietly at a fault.

    Wrong delimiters are tried too, so faults are reported only when the rows of data are read.
    """
    reader = csv.reader(_prepared_lines(lines, delimiter), delimiter=delimiter, skipinitialspace=True)
    rows: list[TextRow] = []
    lines_read = 0
    with suppress(csv.Error):
        for cells in reader:
            if "".join(cells).strip():
                trimmed = [cell.strip() for cell in cells]
                rows.append(TextRow(first_line + lines_read, trimmed, height=reader.line_num - lines_read))
            if len(rows) >= SAMPLE_ROWS:
                break
            lines_read = reader.line_num
    return rows


def _prepared_lines(lines: list[str], delimiter: str) -> Iterator[str]:
    """Yield lines as `csv` needs them: with their ends, and with no padding after a closing quote."""
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    for line in lines:
        if delimiter == " ":
            yield line.strip() + "\n"
        elif '" ' in line:
            yield padding.sub('"', line) + "\n"
        else:
            yield line + "\n"


def _text_batch(rows: list[tuple[int, list[str]]], width: int) -> Batch:
    """Make a batch of rows that are each a line number and cells. Every row is cut or padded to `width`."""
    lines = np.array([line for line, _ in rows], dtype=np.intp)
    padded = (islice(chain(cells, [""] * width), width) for _, cells in rows)
    columns = zip(*padded, strict=True)
    return Batch(lines, {at: pl.Series(cells, dtype=pl.String) for at, cells in enumerate(columns)})


def _ends_in_one_text(batch: Batch) -> bool:
    """Tell whether the last row's only value is text."""
    if not len(batch) or any(cells[-1] is not None for cells in batch.numbers.values()):
        return False
    return sum(bool(cell) for cell in batch.row(len(batch) - 1)) == 1


def _without_blank_end(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Yield the blocks without the blank lines that end the file.

    A blank line among rows is an empty row, as a spreadsheet shows it. One after the last row is not.
    """
    blank = b""  # held back until a line that is not blank follows
    for block in blocks:
        end = len(block)
        if not block[-2:].strip(b" \n"):
            filled = len(block.rstrip(b" \n"))
            end = block.index(b"\n", filled) + 1 if filled else 0
        if end:
            yield blank + block[:end]
            blank = b""
        blank += block[end:]


def _count_unquoted(block: bytes, delimiter: str) -> int:
    """Count the delimiters that lie outside quotes."""
    content = np.frombuffer(block, np.uint8)
    quotes, delimiters = (np.flatnonzero(content == ord(sign)) for sign in ('"', delimiter))
    return int(np.count_nonzero(np.searchsorted(quotes, delimiters) % 2 == 0))


class _Parser:
    """Parses the lines below the header into batches, one for each block of the file."""

    def __init__(self, file: File, encoding: str, delimiter: str, layout: Layout):
        self.file = file
        self.encoding = encoding
        self.delimiter = delimiter
        self.layout = layout
        self.fewest_cells = max(layout.names, default=0) + 1  # a row may omit the empty columns at its end
        # Polars compares every cell with every code, so it is given only those that the file starts with.
        seen = {"NA", *(cell for row in layout.body for cell in row.cells)}
        # It would blank the options' codes in hidden columns too.
        from_options = () if file.hides_columns else file.reading.missing
        self.missing_codes = [code for code in (*MISSING, *from_options) if code in seen and code]

    def batches(self, numeric: Collection[int]) -> Iterator[Batch]:
        """Yield every row below the header. The columns in `numeric` come as numbers where that is safe."""
        line = 1
        unfinished = b""  # the lines of a row whose quoted cell runs on into the next block
        for block in _without_blank_end(blocks(self.file, self.encoding)):
            if line < self.layout.start:
                *skipped, block = block.split(b"\n", self.layout.start - line)
                line += len(skipped)
            block = unfinished + block
            unfinished = b""
            lines = np.arange(line, line + count(block, "\n"))
            batch = self._parse_with_polars(block, lines, numeric) if numeric else None
            if not batch:
                batch = self._parse_with_polars(block, lines, numeric=())
            if not batch:
                batch, unfinished = self._parse_with_csv(block, line)
            yield batch
            line += len(lines) - unfinished.count(b"\n")
        if unfinished:
            raise self._unclosed_quote(line)

    def _parse_with_polars(
        self, block: bytes, lines: NDArray[np.intp], numeric: Collection[int]
    ) -> Batch | None:
        """Parse a block quickly, or return None unless the result is sure to be that of `_parse_with_csv`."""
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
                null_values=self._null_values(numeric) if numeric else None,
            ).get_columns()
        except pl.exceptions.PolarsError:
            return None
        if len(columns[0]) != len(lines):
            return None
        if columns[-1].has_nulls() and _count_unquoted(block, delimiter) != (width - 1) * len(lines):
            return None
        text = {at: cells for at, cells in enumerate(columns) if at not in numeric}
        batch = Batch(lines, text, {at: columns[at] for at in numeric})
        # A row of missing-value codes counts as a row, and an empty one does not: only text tells them apart.
        # Likewise, a last row with a name and such codes is no remark.
        if numeric and (batch.empty_rows().any() or _ends_in_one_text(batch)):
            return None
        return batch

    def _null_values(self, numeric: Collection[int]) -> list[str]:
        """Return the codes for no value that Polars is to read as null.

        Polars blanks a code in every column, but levels are counted before the study's codes apply. So of the
        study's codes it gets only the words that stand among numbers, which it could not parse otherwise.
        """
        defaults = [code for code in self.missing_codes if code in MISSING]
        words = {code for code in self.missing_codes if code not in MISSING and not is_number(code)}
        if not words:
            return defaults
        cells = (cell for row in self.layout.body for at, cell in enumerate(row.cells) if at in numeric)
        return [*defaults, *words.intersection(cells)]

    def _parse_with_csv(self, block: bytes, first_line: int) -> tuple[Batch, bytes]:
        """Return the rows that end in the block, and the lines of a last one whose quoted cell runs on."""
        lines = block.decode().split("\n")[:-1]
        source = _prepared_lines(lines, self.delimiter)
        reader = csv.reader(source, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        rows = []
        lines_read = 0
        try:
            for cells in reader:
                if len(cells) == self.layout.width or self._is_row(cells, first_line + lines_read):
                    rows.append((first_line + lines_read, cells))
                lines_read = reader.line_num
        except csv.Error as error:
            if "end of data" not in str(error):
                raise self._unclosed_quote(first_line + lines_read) from None
        unfinished = "".join(f"{line}\n" for line in lines[lines_read:])
        return _text_batch(rows, self.layout.width), unfinished.encode()

    def _is_row(self, cells: list[str], line: int) -> bool:
        """Tell whether a line of the wrong width is a row of the table, and not a comment.

        If it has lost or gained a cell, the rest are in the wrong columns, and an error is raised.
        """
        filled = [at for at, cell in enumerate(cells) if cell.strip()]
        if not filled:
            return True
        if cells[0].startswith("# " if len(cells) > 1 else "#"):
            self.file.warn(
                "lines that start with # are taken for comments", note="comment lines were skipped"
            )
            return False
        remark = len(cells) == 1 and not is_number(cells[0].strip())
        if remark or (len(cells) >= self.fewest_cells and filled[-1] < self.layout.width):
            return True
        raise self.file.error(
            f"the table has {self.fewest_cells} columns and this row {len(cells)}: give every row a cell "
            "for each column, and quote any cell that holds the delimiter",
            f"line {line}",
        )

    def _unclosed_quote(self, line: int) -> InputError:
        advice = 'close it at the end of the cell, and write a quote inside a cell as ""'
        return self.file.error(f"a quote is not closed properly: {advice}", f"line {line}")
