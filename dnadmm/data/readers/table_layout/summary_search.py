"""This module gathers a file's labels and numbers, by which `summary_rows` finds its summaries.

A row is judged against the whole table, but a file is read in batches. Nearly all files show no sign of a
summary, and are read once. A large one that does is read once more.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.data.readers.columns import notation
from dnadmm.data.readers.file import File
from dnadmm.data.readers.table import Batch
from dnadmm.data.readers.table_layout.layout import Layout
from dnadmm.data.readers.table_layout.summary_arithmetic import Mask, largest_magnitudes
from dnadmm.data.readers.table_layout.summary_labels import LABEL_PATTERN, label_of
from dnadmm.data.readers.table_layout.summary_rows import (
    FOOT_ROWS,
    LabelledCell,
    find_summaries,
    last_row_of_numbers,
)

_MOST_COLUMNS = 32  # whose arithmetic is checked
_SPREAD = r"\s*[(±\[].*$"  # what follows the mean in "55 (20)" or "55 ± 20"
_LEVEL_RUN = 4  # a word in so many rows in succession may be a level
_PROBED_CELLS = 200  # at the top of a column, which show whether it repeats its values


class SummarySearch:
    """Finds the summary rows of a table that is read batch by batch.

    `every_batch` reads the table again. `formulas` counts, by line, the cells that sum up their column.
    """

    def __init__(
        self,
        file: File,
        layout: Layout,
        formulas: Mapping[int, int],
        every_batch: Callable[[], Iterable[Batch]],
    ):
        self._layout = layout
        self._formulas = formulas
        self._every_batch = every_batch
        numeric = [at for at in layout.numeric if at in layout.names]
        self._columns = numeric[:: len(numeric) // _MOST_COLUMNS + 1]  # evenly spread
        sample = pl.Series([row.cell(at) for at in self._columns for row in layout.body], dtype=pl.String)
        self._mark = file.reading.decimal or notation.decimal_mark(sample) or "."
        self._summary_lines: NDArray[np.intp] | None = None  # until the table has been judged
        self.doubtful_lines: dict[int, int | None] = {}  # as in a `SummaryVerdict`

    def summaries_in(self, batch: Batch, is_first: bool, is_last: bool) -> Mask:
        """Mark the batch's summary rows. The whole table is judged at the first sign of one."""
        if self._summary_lines is None:
            if is_first and is_last:
                self._judge([batch])
            elif self._may_have_summaries(batch, is_last):
                self._judge(self._every_batch())
        return np.isin(batch.lines, [] if self._summary_lines is None else self._summary_lines)

    def _may_have_summaries(self, batch: Batch, is_last: bool) -> bool:
        """Tell whether the batch has a label, or ends the table with a number large enough to be a total."""
        if any(self._labelled_cells(batch, 0)):
            return True
        if not is_last:
            return False
        table = self._numbers(batch)
        last = last_row_of_numbers(table)
        return bool((np.abs(table[last]) > 2 * largest_magnitudes(table[:last])).any())

    def _judge(self, batches: Iterable[Batch]) -> None:
        """Judge the whole table, and keep the lines of its summaries and of its doubtful rows."""
        lines, numbers, computed = [], [], []
        cells: list[LabelledCell] = []
        rows = 0
        for batch in batches:
            cells += self._labelled_cells(batch, rows)
            lines.append(batch.lines)
            numbers.append(self._numbers(batch))
            computed.append(self._formula_rows(batch))
            rows += len(batch)
        verdict = find_summaries(np.concatenate(numbers), cells, np.concatenate(computed))
        every_line = np.concatenate(lines)
        self._summary_lines = every_line[verdict.summaries]
        self.doubtful_lines = {int(every_line[row]): column for row, column in verdict.doubtful.items()}

    def _numbers(self, batch: Batch) -> Floats:
        """Return the batch's numbers in the checked columns, as (rows, columns) with NaN for other cells."""
        table = np.full((len(batch), len(self._columns)), np.nan)
        for column, at in zip(table.T, self._columns, strict=True):
            if at in batch.text:
                cells = batch.text[at].str.strip_chars().str.replace(_SPREAD, "")
                column[:] = notation.parse(cells, self._mark).to_numpy()
            if at in batch.numbers:
                np.fmax(column, batch.numbers[at].to_numpy(), out=column)
        table[np.isinf(table)] = np.nan
        return table

    def _formula_rows(self, batch: Batch) -> Mask:
        """Mark the rows in which most numbers are formulas over their own columns.

        One formula alone may fill a gap with the column's mean.
        """
        if not self._formulas:
            return np.zeros(len(batch), dtype=bool)
        numbers = sum(cells.is_not_null().to_numpy().astype(int) for cells in batch.numbers.values())
        formulas = np.array([self._formulas.get(line, 0) for line in batch.lines.tolist()])
        return np.asarray(2 * formulas > numbers)

    def _labelled_cells(self, batch: Batch, first_row: int) -> Iterator[LabelledCell]:
        """Yield the cells that could be labels. `first_row` is the position of the batch in the table."""
        numeric = set(self._layout.numeric)
        for column, cells in batch.text.items():
            if column in numeric and not (cells >= "A").any():  # digits sort before letters
                continue
            for word, rows in _rows_by_label(cells):
                label = label_of(word)
                if label and not _is_a_level(rows):
                    yield from (LabelledCell(first_row + row, column, word.strip(), label) for row in rows)


def _rows_by_label(cells: pl.Series) -> Iterator[tuple[str, list[int]]]:
    """Yield each text of a column that matches the pattern of labels, with the rows that hold it."""
    has_many_repeats = cells.head(_PROBED_CELLS).n_unique() < _PROBED_CELLS // 2
    candidates = cells.unique() if has_many_repeats else cells
    words = candidates.filter(candidates.str.contains(LABEL_PATTERN))
    if words.is_empty():
        return
    rows = cells.is_in(words.to_list()).arg_true()
    found = pl.DataFrame({"word": cells.gather(rows), "row": rows})
    yield from found.group_by("word", maintain_order=True).agg("row").iter_rows()


def _is_a_level(rows: list[int]) -> bool:
    """Tell whether a word is frequent and fills several rows in succession, and so is no label."""
    span = _LEVEL_RUN - 1
    has_a_run = any(later - earlier == span for earlier, later in zip(rows, rows[span:], strict=False))
    return has_a_run and len(rows) > FOOT_ROWS
