"""This module finds the rows that summarise other rows: totals, subtotals, means and the like.

Neither a word nor a number is proof. "Total" is also a kind of gastrectomy, a patient's second row may
repeat the first, and an imputed patient holds the means. So a row is a summary in three cases only:

- it has a summary's label, and its numbers are that statistic of the rows above or below it;
- most of its numbers are a workbook's formulas over their own columns;
- it is the last row, and the sum of the whole table.

The study has no say in this, so every study of a file reads the same rows.

Here a `table` is an array (rows, columns) of the file's numbers, with NaN for every other cell. `known` marks
the rows that are already known to be summaries.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.data.readers.table_layout.summary_arithmetic import (
    Mask,
    StatisticMatch,
    ignoring_numeric_warnings,
    largest_magnitudes,
)
from dnadmm.data.readers.table_layout.summary_labels import SummaryLabel

FOOT_ROWS = 20  # the most that a block of summaries and remarks below a table can have

_MOST_MISSES = 20  # after so many like labels in succession were data, only those at the foot are tested
_MOST_TRIALS = 20  # of a column's matches, for one that is evidence
_FEWEST_TERMS = 5  # of a total that has no label
_OUTSIZED = 1.25  # a number is outsized if it is over this many times the largest in its column's data


@dataclass(frozen=True)
class LabelledCell:
    """Locates a cell whose text could be the label of a summary."""

    row: int
    column: int
    text: str
    label: SummaryLabel

    @property
    def wording(self) -> tuple[int, str]:
        """Return the column and the text, which are the same for every use of one label."""
        return self.column, self.text


@dataclass(frozen=True)
class SummaryVerdict:
    """Says which rows are summaries, and which are in doubt."""

    summaries: Mask  # (rows,)
    # The rows that are read as data but may be meant as summaries, with the column of any label.
    doubtful: dict[int, int | None]


@dataclass(frozen=True)
class _MatchedLabels:
    """Holds the labels whose rows add up, divided by whether that is beyond chance."""

    proven: list[LabelledCell]
    unproven: list[LabelledCell]


def find_summaries(table: Floats, cells: Sequence[LabelledCell], computed: Mask) -> SummaryVerdict:
    """Find the summaries among a table's rows. `computed` marks the rows that are made of formulas."""
    cells = sorted(cells, key=lambda cell: cell.row)
    with ignoring_numeric_warnings():
        below = _summaries_below_groups(table, cells, computed)
        closing = computed | _rows_of(below.proven, table)
        above = _summaries_above_groups(table, cells, closing)
        summaries = closing | _rows_of(above.proven, table)

        last = last_row_of_numbers(table)
        summaries[last] |= _is_grand_total(table[last], table[:last][~summaries[:last]])

        kept = [cell for cell in cells if not summaries[cell.row]]
        data = table[~_rows_of(cells, table) & ~summaries]
        suspects = [*below.unproven, *above.unproven, *_possible_summaries(table, kept, data)]

    doubtful: dict[int, int | None] = {cell.row: cell.column for cell in suspects}
    doubtful |= dict.fromkeys(_rows_after_summaries(closing))
    return SummaryVerdict(summaries, {row: column for row, column in doubtful.items() if not summaries[row]})


def last_row_of_numbers(table: Floats) -> int:
    """Return the last row that has a number. A footer that was not taken for one may still follow it."""
    return int(np.flatnonzero(~np.isnan(table).all(axis=1)).max(initial=0))


def _rows_of(cells: Sequence[LabelledCell], table: Floats) -> Mask:
    """Mark the rows of the table in which these cells are."""
    rows = np.zeros(len(table), dtype=bool)
    rows[[cell.row for cell in cells]] = True
    return rows


def _summaries_below_groups(table: Floats, cells: Sequence[LabelledCell], known: Mask) -> _MatchedLabels:
    """Find the labelled rows that summarise rows above them."""
    matches = dict(_matches(table, cells, known))
    # A word that stands mostly in rows of data is a level, even in a row that happens to add up.
    uses = Counter(cell.wording for cell in cells if not known[cell.row])
    hits = Counter(cell.wording for cell in matches)
    matches = {cell: match for cell, match in matches.items() if 2 * hits[cell.wording] > uses[cell.wording]}

    # The subtotal of a single row, or a minimum, proves little alone. It counts beside one that does.
    data = table[~known & ~_rows_of(list(matches), table)]
    proven_columns = {cell.column for cell in cells if known[cell.row]}
    trials = Counter[int]()
    for cell, match in reversed(matches.items()):
        if cell.column in proven_columns or trials[cell.column] >= _MOST_TRIALS:
            continue
        trials[cell.column] += 1
        if match.equal.sum() >= _fewest_numbers(cell.label) and match.is_evidence(data):
            proven_columns.add(cell.column)

    unproven = (cell for cell in matches if cell.column not in proven_columns)
    return _MatchedLabels(
        proven=[cell for cell in matches if cell.column in proven_columns],
        unproven=[cell for cell in unproven if cell.label.clear and not matches[cell].is_copy],
    )


def _fewest_numbers(label: SummaryLabel) -> int:
    """Return how many of a row's numbers must match to prove that it is a summary.

    The weaker a label, the more must match: the number of a row marked "N" also counts those above it.
    """
    if not label.clear:
        return 3
    return 1 if label.alone else 2


def _summaries_above_groups(table: Floats, cells: Sequence[LabelledCell], known: Mask) -> _MatchedLabels:
    """Find the labelled rows that summarise rows below them, by turning the table upside down."""

    def flipped(some: Sequence[LabelledCell]) -> list[LabelledCell]:
        return [replace(cell, row=len(table) - 1 - cell.row) for cell in reversed(some)]

    found = _summaries_below_groups(table[::-1], flipped(cells), known[::-1])
    return _MatchedLabels(proven=flipped(found.proven), unproven=flipped(found.unproven))


def _matches(
    table: Floats, cells: Sequence[LabelledCell], known: Mask
) -> Iterator[tuple[LabelledCell, StatisticMatch]]:
    """Go down the table, and yield each label whose row holds its statistic of a group above it."""
    groups = _Groups(table, cells, known)
    misses = Counter[tuple[int, SummaryLabel]]()
    for cell in cells:
        kind = (cell.column, cell.label)
        if known[cell.row]:
            groups.close(cell)
        elif misses[kind] < _MOST_MISSES or cell.row >= len(table) - FOOT_ROWS:
            match = _first_match(table[cell.row], cell.label, groups.above(cell))
            if match:
                misses[kind] = 0
                groups.close(cell)
                yield cell, match
            else:
                misses[kind] += 1


def _first_match(row: Floats, label: SummaryLabel, groups: Iterator[Floats]) -> StatisticMatch | None:
    """Return the match with the first group of which the row holds the label's statistic, if any.

    A row of sums may have a ratio among them. A row of means may not: an imputed patient looks so.
    """
    if not label.statistic:
        return None
    is_plain_total = label.clear and label.statistic == "total"
    for group in groups:
        match = StatisticMatch.of(row, group, label.statistic)
        holds = match.holds_mostly if is_plain_total else match.holds_throughout
        if holds:
            return match
    return None


class _Groups:
    """Offers the groups of rows that a row may summarise, given the summaries that were found above it."""

    def __init__(self, table: Floats, cells: Sequence[LabelledCell], known: Mask):
        self._table = table
        self._summaries = known.copy()
        self._labelled = _rows_of(cells, table)
        self._last_in_column: dict[int, int] = {}
        self._last_of_wording: dict[tuple[int, str], int] = {}

    def close(self, cell: LabelledCell) -> None:
        """Record that the cell's row is a summary, which ends a group."""
        self._summaries[cell.row] = True
        self._last_in_column[cell.column] = cell.row
        self._last_of_wording[cell.wording] = cell.row

    def above(self, cell: LabelledCell) -> Iterator[Floats]:
        """Yield the rows since the last summary, since the last one like this, and since the top."""
        starts = {
            self._start_of_last_group(cell.row),
            self._last_in_column.get(cell.column, 0),
            self._last_of_wording.get(cell.wording, 0),
            0,
        }
        for start in sorted(starts, reverse=True):
            rows = slice(start, cell.row)
            others = ~self._summaries[rows]
            unlabelled = others & ~self._labelled[rows]
            if others.any():
                yield self._table[rows][others]
            # Other labelled rows may be summaries too, which are out of date or of an unknown statistic.
            if 0 < unlabelled.sum() < others.sum():
                yield self._table[rows][unlabelled]

    def _start_of_last_group(self, row: int) -> int:
        """Return the row after the previous summary, or 0 if there is none.

        Summaries directly above `row` are passed over: several in succession, such as a mean and an SD, are
        of the same group.
        """
        while row and self._summaries[row - 1]:
            row -= 1
        upwards = self._summaries[:row][::-1]
        distance = int(upwards.argmax()) if row else 0
        return row - distance if distance else 0


def _is_grand_total(row: Floats, data: Floats) -> bool:
    """Tell whether a row with no label is the sum of all the data.

    Two columns must show it, each with over twice its largest term. The last term of a series that doubles is
    not enough.
    """
    if len(data) < _FEWEST_TERMS:
        return False
    match = StatisticMatch.of(row, data, "total")
    return match.holds_mostly and match.columns_beyond(2 * largest_magnitudes(data)) >= 2


def _possible_summaries(table: Floats, kept: Sequence[LabelledCell], data: Floats) -> Iterator[LabelledCell]:
    """Yield the labels that may be those of summaries which are out of date, or are of scattered rows.

    `kept` are the labels whose rows were not found to be summaries, and `data` the rows that have no label. A
    clear label is suspect if it is used once, alone, at the top or the foot. It is also suspect unless it
    looks like a level: a total's does in a row of ordinary size, and any other does among the data.
    """
    ceiling = _OUTSIZED * largest_magnitudes(data)
    is_mostly_outsized = 2 * (np.abs(table) > ceiling).sum(axis=1) > (~np.isnan(table)).sum(axis=1)
    foot = len(table) - FOOT_ROWS
    last_unlabelled = np.flatnonzero(~_rows_of(kept, table)).max(initial=-1)

    uses = Counter(cell.wording for cell in kept)
    of_ordinary_size = {cell.wording for cell in kept if not is_mostly_outsized[cell.row]}
    among_data = {cell.wording for cell in kept if cell.row < max(foot, last_unlabelled)}
    for cell in kept:
        is_lone_word = cell.label.alone and uses[cell.wording] == 1 and (cell.row == 0 or cell.row >= foot)
        levels = of_ordinary_size if cell.label.statistic == "total" else among_data
        if cell.label.clear and (is_lone_word or cell.wording not in levels):
            yield cell


def _rows_after_summaries(summaries: Mask) -> range:
    """Return the few rows that follow the summaries at a table's foot: they may be other statistics."""
    foot = max(len(summaries) - FOOT_ROWS, 0)
    if not summaries[foot:].any() or summaries[:foot].any():
        return range(0)
    first = foot + int(summaries[foot:].argmax())
    return range(first, len(summaries)) if len(summaries) - first < first else range(0)
