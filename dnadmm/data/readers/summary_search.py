"""The search of a file for its summary rows, which `summaries` then judges.

A row is judged against the whole table, but a file is read in batches. Nearly all files show no sign of a
summary, and are read once. A large one that does is read once more.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.data.readers import notation
from dnadmm.data.readers.arithmetic import Mask, largest
from dnadmm.data.readers.file import File
from dnadmm.data.readers.labels import PATTERN, label_of
from dnadmm.data.readers.layout import Layout
from dnadmm.data.readers.summaries import FOOT_ROWS, LabelledCell, judge, last_row_of_numbers
from dnadmm.data.readers.table import Batch

_MOST_COLUMNS = 32  # whose arithmetic is checked
_SPREAD = r"\s*[(±\[].*$"  # what follows the mean in "55 (20)" or "55 ± 20"
_LEVEL_RUN = 4  # rows in succession


class SummarySearch:
    """`every_batch` reads the table again. `formulas` counts, by line, the cells that sum up their column."""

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
        self._columns = numeric[:: len(numeric) // _MOST_COLUMNS + 1]
        sample = pl.Series([row.cell(at) for at in self._columns for row in layout.body], dtype=pl.String)
        self._mark = file.reading.decimal or notation.decimal_mark(sample) or "."
        self._summary_lines: NDArray[np.intp] | None = None
        self.doubtful_lines: dict[int, int | None] = {}  # as in a `Verdict`

    def summaries_in(self, batch: Batch, is_first: bool, is_last: bool) -> Mask:
        if self._summary_lines is None:
            if is_first and is_last:
                self._judge([batch])
            elif self._shows_a_sign(batch, is_last):
                self._judge(self._every_batch())
        return np.isin(batch.lines, [] if self._summary_lines is None else self._summary_lines)

    def _shows_a_sign(self, batch: Batch, is_last: bool) -> bool:
        if any(self._labelled_cells(batch, 0)):
            return True
        if not is_last:
            return False
        table = self._numbers(batch)
        last = last_row_of_numbers(table)
        return bool((np.abs(table[last]) > 2 * largest(table[:last])).any())

    def _judge(self, batches: Iterable[Batch]) -> None:
        lines, numbers, computed = [], [], []
        cells: list[LabelledCell] = []
        rows = 0
        for batch in batches:
            cells += self._labelled_cells(batch, rows)
            lines.append(batch.lines)
            numbers.append(self._numbers(batch))
            computed.append(self._computed(batch))
            rows += len(batch)
        verdict = judge(np.concatenate(numbers), cells, np.concatenate(computed))
        every_line = np.concatenate(lines)
        self._summary_lines = every_line[verdict.summaries]
        self.doubtful_lines = {int(every_line[row]): column for row, column in verdict.doubtful.items()}

    def _numbers(self, batch: Batch) -> Floats:
        table = np.full((len(batch), len(self._columns)), np.nan)
        for column, at in zip(table.T, self._columns, strict=True):
            if at in batch.text:
                cells = batch.text[at].str.strip_chars().str.replace(_SPREAD, "")
                column[:] = notation.parse(cells, self._mark).to_numpy()
            if at in batch.numbers:
                np.fmax(column, batch.numbers[at].to_numpy(), out=column)
        table[np.isinf(table)] = np.nan
        return table

    def _computed(self, batch: Batch) -> Mask:
        """Most of the row's numbers must be formulas: one alone may fill a gap with the column's mean."""
        if not self._formulas:
            return np.zeros(len(batch), dtype=bool)
        numbers = sum(cells.is_not_null().to_numpy().astype(int) for cells in batch.numbers.values())
        formulas = np.array([self._formulas.get(line, 0) for line in batch.lines.tolist()])
        return np.asarray(2 * formulas > numbers)

    def _labelled_cells(self, batch: Batch, first_row: int) -> Iterator[LabelledCell]:
        numeric = set(self._layout.numeric)
        for column, cells in batch.text.items():
            if column in numeric and not (cells >= "A").any():
                continue
            distinct = cells.unique() if cells.head(200).n_unique() < 100 else cells
            words = distinct.filter(distinct.str.contains(PATTERN))
            if words.is_empty():
                continue
            rows = cells.is_in(words.to_list()).arg_true()
            by_word = pl.DataFrame({"word": cells.gather(rows), "row": rows}).group_by(
                "word", maintain_order=True
            )
            for word, its_rows in by_word.agg("row").iter_rows():
                label = label_of(word)
                if label and not _is_a_level(its_rows):
                    yield from (
                        LabelledCell(first_row + row, column, word.strip(), label) for row in its_rows
                    )


def _is_a_level(rows: list[int]) -> bool:
    """A word that is frequent, and stands in several rows in succession, needs no arithmetic."""
    span = _LEVEL_RUN - 1
    has_a_run = any(later - earlier == span for earlier, later in zip(rows, rows[span:], strict=False))
    return has_a_run and len(rows) > FOOT_ROWS
