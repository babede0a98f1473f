"""A table's body is the rows under its header, less empty rows, repeated headings, summaries and remarks."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.names import listing
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.table import Batch
from dnadmm.data.readers.table_layout.footer import find_remarks
from dnadmm.data.readers.table_layout.layout import Layout
from dnadmm.data.readers.table_layout.repeated_headings import find_repeated_headings
from dnadmm.data.readers.table_layout.summary_labels import label_of
from dnadmm.data.readers.table_layout.summary_rows import FOOT_ROWS
from dnadmm.data.readers.table_layout.summary_search import SummarySearch


@dataclass(frozen=True)
class _Finding:
    """Holds the templates of what is said of some rows: a warning for the site, and a note for the model."""

    warning: str
    note: str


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
    "{rows} that may be a total or a mean of others, but {were} not proved to be, {were} read as data",
)
_DOUBT_IN_HIDDEN_COLUMN = _Finding(_DOUBT.warning, note="")


class TableBody:
    """Picks out the rows of data, and reports which other rows it has left out.

    `read` yields every row under the header, and takes the same argument as `CellTable.batches`. `formulas`
    counts, by line, the cells of a sheet that are a statistic of their own column.
    """

    def __init__(
        self,
        file: File,
        layout: Layout,
        read: Callable[[Collection[int]], Iterable[Batch]],
        formulas: Mapping[int, int] | None = None,
    ):
        self._file = file
        self._layout = layout
        self._read = read
        self._search = SummarySearch(file, layout, formulas or {}, self._reread_for_summaries)
        self._shown = {at for at, name in layout.names.items() if file.shows_column(name)}
        self._lines_found: dict[_Finding, list[int]] = defaultdict(list)
        self._examples: dict[_Finding, str] = {}

    def batches(self, numeric: Collection[int]) -> Iterator[Batch]:
        """Yield the rows of data. `numeric` is as for `CellTable.batches`."""
        self._lines_found.clear()
        for number, (whole, is_last) in enumerate(_with_last_marked(self._read(numeric))):
            batch = whole.without(whole.empty_rows())
            if self._file.reading.summary_rows != "keep":
                batch = self._without_headings_and_remarks(batch, is_last, record=True)
                batch = self._without_summaries(batch, is_first=number == 0, is_last=is_last)
            self._check_margins(batch)
            batch = batch.without(self._hidden_rows(batch))
            if self._file.aligned and len(batch) < len(whole):
                lines = self._lines_above_footer(whole, batch) if is_last else whole.lines
                batch = batch.spread_over(lines)
            if len(batch):
                yield batch
        self._report()

    def _reread_for_summaries(self) -> Iterator[Batch]:
        """Read the table again to search it for summaries. Nothing is recorded, as `batches` does that."""
        for whole, is_last in _with_last_marked(self._read(())):
            batch = whole.without(whole.empty_rows())
            yield self._without_headings_and_remarks(batch, is_last, record=False)

    def _without_headings_and_remarks(self, batch: Batch, is_last: bool, record: bool) -> Batch:
        """Leave out repeated headings, and the remarks that end the last batch.

        With `record`, their lines are kept for the report.
        """
        headings = find_repeated_headings(self._file, self._layout, batch)
        if record:
            self._record(batch, headings, _HEADING)
        batch = batch.without(headings)
        if not is_last:
            return batch
        remarks = find_remarks(self._layout, batch)
        if record:
            self._record(batch, remarks, _REMARK)
        return batch.without(remarks)

    def _without_summaries(self, batch: Batch, is_first: bool, is_last: bool) -> Batch:
        if not len(batch):
            return batch
        summaries = self._search.summaries_in(batch, is_first, is_last)
        self._record(batch, summaries, _SUMMARY)
        batch = batch.without(summaries)
        self._record_doubts(batch)
        return batch

    def _record_doubts(self, batch: Batch) -> None:
        """Record the rows that may be summaries. Other sites are not told of a label in a hidden column."""
        lines: dict[_Finding, list[int]] = defaultdict(list)
        for line, column in self._search.doubtful_lines.items():
            is_hidden = self._file.hides_columns and column is not None and column not in self._shown
            lines[_DOUBT_IN_HIDDEN_COLUMN if is_hidden else _DOUBT].append(line)
        for finding, its_lines in lines.items():
            self._record(batch, np.isin(batch.lines, its_lines), finding)

    def _record(self, batch: Batch, rows: NDArray[np.bool_], finding: _Finding) -> None:
        """Keep the lines of the marked rows for the report, and the first of them as an example."""
        if not rows.any():
            return
        visible = rows & ~self._hidden_rows(batch)
        if visible.any():
            self._lines_found[finding] += batch.lines[visible].tolist()
            first_row = batch.row(int(visible.argmax()))
            self._examples.setdefault(finding, ", ".join(filter(None, first_row)))

    def _report(self) -> None:
        """Give one warning and one note for each kind of row that was recorded."""
        for finding, lines in self._lines_found.items():
            plural = "s" if len(lines) > 1 else ""
            numbers = listing([str(line) for line in lines])
            where = f"{self._layout.unit}{plural} {numbers} ({quoted(self._examples[finding])})"
            note = finding.note.format(rows=f"{len(lines):,} row{plural}", were="were" if plural else "was")
            self._file.warn(finding.warning.format(where=where), note)

    def _hidden_rows(self, batch: Batch) -> NDArray[np.bool_]:
        """Mark the rows that would be empty without the hidden columns."""
        if self._file.hides_columns:
            return batch.empty_rows(self._shown)
        return np.zeros(len(batch), dtype=bool)

    def _lines_above_footer(self, whole: Batch, data: Batch) -> NDArray[np.intp]:
        """Return the lines that stand for rows of the table: not a footer, nor the empty rows around it."""
        end = data.lines.max(initial=0)
        has_footer = any(lines[-1] > end for lines in self._lines_found.values())
        return whole.lines[whole.lines <= end] if has_footer else whole.lines

    def _check_margins(self, batch: Batch) -> None:
        """Raise an error at a value in a column that has no name and was empty in the first rows."""
        for at in self._layout.empty:
            filled = batch.cells(at) != ""
            if not filled.any():
                continue
            row = filled.arg_true()[0]
            cell = batch.cells(at)[row]
            problem = "a value in a column that starts empty and has no name: name it in a header"
            if label_of(cell):
                problem = (
                    f"{quoted(cell)} stands in a column that has no name. "
                    "If the row is a summary, delete it. If it is data, name the column"
                )
            raise self._file.error(problem, f"{self._layout.unit} {batch.lines[row]}, column {at + 1}")


def _with_last_marked(batches: Iterable[Batch]) -> Iterator[tuple[Batch, bool]]:
    """Yield each batch, and whether it is the last.

    Short batches at the end are joined, so that no footer is split between two.
    """
    held: list[Batch] = []
    for batch in filter(len, batches):
        held.append(batch)
        while len(held) > 1 and sum(map(len, held[1:])) > 2 * FOOT_ROWS:
            yield held.pop(0), False
    if held:
        yield reduce(Batch.followed_by, held), True
