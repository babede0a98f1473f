"""The rows under the header, less those that are empty, repeated headings, summaries or remarks."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.names import column_key, listing
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.header import year_in
from dnadmm.data.readers.labels import label_of
from dnadmm.data.readers.layout import SAMPLE_ROWS, Layout
from dnadmm.data.readers.markers import MISSING
from dnadmm.data.readers.notation import is_number
from dnadmm.data.readers.summaries import FOOT_ROWS
from dnadmm.data.readers.summary_search import SummarySearch
from dnadmm.data.readers.table import Batch


@dataclass(frozen=True)
class _Finding:
    """What is said of some rows. The warning is for the site, and the note for the model."""

    warning: str
    note: str


_CODE_FENCE = "```"  # which ends a table that was pasted from Markdown
_KEEP = "If that is data, give --summary-rows keep"
_HEADING = _Finding(
    "not read, as a repeat of the header: {where}",
    "{rows} that repeated the header {were} skipped",
)
_REMARK = _Finding(
    "not read, as a footer: {where}. " + _KEEP,
    "{rows} of remarks below the table {were} skipped",
)
_SUMMARY = _Finding(
    "not read, as a summary of other rows: {where}. " + _KEEP,
    "{rows} that summarised others, such as a total or a mean, {were} skipped",
)
_DOUBT = _Finding(
    "read as data, but perhaps meant as a summary: {where}. Delete it if it is one",
    "{rows} that may be a total or a mean of others, but was not proved to be, {were} read as data",
)
_DOUBT_IN_HIDDEN_COLUMN = _Finding(_DOUBT.warning, note="")


class Body:
    """`read` gives every row under the header, and `formulas` is as for `SummarySearch`."""

    def __init__(
        self,
        file: File,
        layout: Layout,
        read: Callable[[Collection[int]], Iterable[Batch]],
        formulas: Mapping[int, int] | None = None,
    ):
        self.file = file
        self.layout = layout
        self.read = read
        self.search = SummarySearch(file, layout, formulas or {}, self._without_headings_and_remarks)
        self.shown = {at for at, name in layout.names.items() if file.shows(name)}
        self.lines: dict[_Finding, list[int]] = defaultdict(list)
        self.examples: dict[_Finding, str] = {}

    def batches(self, numeric: Collection[int]) -> Iterator[Batch]:
        """Give the rows of data. `numeric` is as for `Table.batches`."""
        self.lines.clear()
        for number, (whole, is_last) in enumerate(_with_end(self.read(numeric))):
            batch = whole.without(whole.empty_rows())
            if self.file.reading.summary_rows != "keep":
                batch = self._data_in(batch, number == 0, is_last)
            self._check_margins(batch)
            batch = batch.without(self._hidden(batch))
            if self.file.aligned and len(batch) < len(whole):
                batch = batch.spread_over(self._places(whole, batch) if is_last else whole.lines)
            if len(batch):
                yield batch
        self._report()

    def _data_in(self, batch: Batch, is_first: bool, is_last: bool) -> Batch:
        batch = self._skip(batch, self._headings(batch), _HEADING)
        if is_last:
            batch = self._skip(batch, self._remarks(batch), _REMARK)
        if len(batch):
            batch = self._skip(batch, self.search.summaries_in(batch, is_first, is_last), _SUMMARY)
            self._record_doubts(batch)
        return batch

    def _record_doubts(self, batch: Batch) -> None:
        lines: dict[_Finding, list[int]] = defaultdict(list)
        for line, column in self.search.doubtful_lines.items():
            is_hidden = self.file.hides and column is not None and column not in self.shown
            lines[_DOUBT_IN_HIDDEN_COLUMN if is_hidden else _DOUBT].append(line)
        for finding, its_lines in lines.items():
            self._record(batch, np.isin(batch.lines, its_lines), finding)

    def _without_headings_and_remarks(self) -> Iterator[Batch]:
        for whole, is_last in _with_end(self.read(())):
            batch = whole.without(whole.empty_rows())
            batch = batch.without(self._headings(batch))
            yield batch.without(self._remarks(batch)) if is_last else batch

    def _skip(self, batch: Batch, rows: NDArray[np.bool_], finding: _Finding) -> Batch:
        self._record(batch, rows, finding)
        return batch.without(rows)

    def _record(self, batch: Batch, rows: NDArray[np.bool_], finding: _Finding) -> None:
        if rows.any() and (seen := rows & ~self._hidden(batch)).any():
            self.lines[finding] += batch.lines[seen].tolist()
            self.examples.setdefault(finding, ", ".join(filter(None, batch.row(int(seen.argmax())))))

    def _report(self) -> None:
        for finding, lines in self.lines.items():
            plural = "s" if len(lines) > 1 else ""
            numbers = listing([str(line) for line in lines])
            where = f"{self.layout.unit}{plural} {numbers} ({quoted(self.examples[finding])})"
            note = finding.note.format(rows=f"{len(lines):,} row{plural}", were="were" if plural else "was")
            self.file.warn(finding.warning.format(where=where), note)

    def _hidden(self, batch: Batch) -> NDArray[np.bool_]:
        """The rows that would be empty without the hidden columns."""
        return batch.empty_rows(self.shown) if self.file.hides else np.zeros(len(batch), dtype=bool)

    def _places(self, whole: Batch, data: Batch) -> NDArray[np.intp]:
        """The lines that stand for a row of the table. A footer does not, nor the empty rows around it."""
        end = data.lines.max(initial=0)
        has_footer = any(lines[-1] > end for lines in self.lines.values())
        return whole.lines[whole.lines <= end] if has_footer else whole.lines

    def _headings(self, batch: Batch) -> NDArray[np.bool_]:
        """Files that were joined bring their titles, header and units along."""
        found = np.zeros(len(batch), dtype=bool)
        above = [self.layout.header, *(row.cells for row in self.layout.headings)]
        if not self._could_repeat_header() or not (rows := self._rows_that_open_like(batch, above)):
            return found
        headings, names = list(map(_keys, above)), set(_keys(self.layout.header)) - {""}
        for row in rows:
            keys = _keys(batch.row(row))
            if keys in headings and (len(names) > 1 or self.layout.numeric):
                found[row] = True
                if row and any(heading.filled == 1 for heading in self.layout.headings):  # its own title
                    found[row - 1] |= self._lone_phrase(batch, row - 1) is not None
            elif len(names.intersection(keys)) > max(1, len(names) / 2) and not any(map(is_number, keys)):
                raise self.file.error(
                    "this is a second header, with other columns or in another order: give the joined files "
                    "the same columns in the same order",
                    f"{self.layout.unit} {batch.lines[row]}",
                    public="its file joins tables whose columns differ",
                )
        return found

    def _could_repeat_header(self) -> bool:
        """A row of data may well hold the numbers of a header such as 0, 1, 2."""
        return any(name and (year_in(name) or not is_number(name)) for name in self.layout.header)

    def _rows_that_open_like(self, batch: Batch, headings: list[list[str]]) -> list[int]:
        """A quick sieve: rows that have one of a heading's words where it has its first that is no level."""
        if any(at not in batch.text and not is_number(self._name(at)) for at in batch.numbers):
            return []  # a column that was parsed as numbers throughout has no heading in it
        words: dict[int, set[str]] = defaultdict(set)
        for cells in headings:
            for first in islice(
                (at for at, cell in enumerate(cells) if cell and not self._is_level(at, cell)), 1
            ):
                words[first].update(cell.lower() for cell in cells if cell)
                words[first].update(
                    f"{year}{end}" for year in map(year_in, cells) if year for end in ("", ".0")
                )
        hits = (batch.cells(at).str.to_lowercase().is_in(words[at]) for at in words if at < self.layout.width)
        return sorted({row for rows in hits for row in rows.arg_true()})

    def _is_level(self, column: int, word: str) -> bool:
        """As in a column `smoker` of smokers and others. Repeats of a heading are all the same row."""
        rows = (row.cells for row in self.layout.body if row.cell(column).lower() == word.lower())
        return len({tuple(_keys(cells)) for cells in rows}) > 2

    def _name(self, column: int) -> str:
        return self.layout.names.get(column, "")

    def _remarks(self, batch: Batch) -> NDArray[np.bool_]:
        """Find the lone phrases at the end that cannot be rows whose other cells are missing."""
        first = len(batch)
        while first > max(1, len(batch) - FOOT_ROWS) and self._lone_phrase(batch, first - 1):
            first -= 1
        rows_of_data = first
        while first < len(batch) and not self._opens_a_footer(batch, first, rows_of_data):
            first += 1
        return np.arange(len(batch)) >= first

    def _lone_phrase(self, batch: Batch, at: int) -> tuple[int, str] | None:
        """Give the column and the text of the row's only cell, if that is several words."""
        (column, cell), *others = ((column, cell) for column, cell in enumerate(batch.row(at)) if cell)
        if others or len(self.layout.names) == 1 or is_number(cell) or cell in MISSING:
            return None
        return (column, cell) if " " in cell or cell == _CODE_FENCE else None

    def _opens_a_footer(self, batch: Batch, at: int, rows_of_data: int) -> bool:
        """Tell whether a lone phrase is set apart, stands under numbers, or is unlike its column's values."""
        phrase = self._lone_phrase(batch, at)
        assert phrase
        column, cell = phrase
        if cell == _CODE_FENCE or column in self.layout.numeric:
            return True
        values = batch.cells(column).head(rows_of_data)
        most_words = max((len(value.split()) for value in values.tail(SAMPLE_ROWS)), default=0)
        is_set_apart = batch.lines[at] > batch.lines[at - 1] + 1
        return len(cell.split()) > most_words + (0 if is_set_apart or ":" in cell else 1)

    def _check_margins(self, batch: Batch) -> None:
        for at in self.layout.empty:
            if (filled := batch.cells(at) != "").any():
                row = filled.arg_true()[0]
                cell = batch.cells(at)[row]
                problem = "a value in a column that starts empty and has no name: name it in a header"
                if label_of(cell):
                    problem = (
                        f"{quoted(cell)} stands in a column that has no name. "
                        "If the row is a summary, delete it. If it is data, name the column"
                    )
                raise self.file.error(problem, f"{self.layout.unit} {batch.lines[row]}, column {at + 1}")


def _keys(cells: Sequence[str]) -> list[str]:
    """As names are matched, without the empty cells at the end. A year may have been parsed as 2020.0."""
    return "\n".join(column_key(str(year_in(cell) or cell)) for cell in cells).rstrip("\n").split("\n")


def _with_end(batches: Iterable[Batch]) -> Iterator[tuple[Batch, bool]]:
    """Each batch, and whether it is the last. Short ones at the end are joined, so no footer is split."""
    held: list[Batch] = []
    for batch in filter(len, batches):
        held.append(batch)
        while len(held) > 1 and sum(map(len, held[1:])) > 2 * FOOT_ROWS:
            yield held.pop(0), False
    if held:
        yield reduce(Batch.followed_by, held), True
