"""Count and sum one site's rows for a first table. A cell is one column in one group, or in all rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import dense
from dnadmm.base.names import column_key
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding, Feature
from dnadmm.data.design.matrix import level_codes
from dnadmm.privacy.counts import Count
from dnadmm.privacy.suppression import Counts, is_small
from dnadmm.study import Study

CODES = np.arange(-1, 10)  # numbers that often stand for levels
EVIDENCE_SIZE = 2 + len(CODES)  # the counts that `Cells.evidence` gives for each cell


@dataclass(frozen=True)
class Spreads:
    """This holds each cell's number of values, their mean, and the sum of squared distances from it."""

    rows: Floats
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, cells: Iterable[Floats]) -> Self:
        """Summarise the values of each cell."""
        rows, mean, squares = np.array([_spread(values) for values in cells]).T
        return cls(rows, mean, squares)

    def __add__(self, other: "Spreads") -> "Spreads":
        """Pool two sites' cells as `Moments` are pooled, except that a site may have no value in a cell."""
        rows = self.rows + other.rows
        gap = other.mean - self.mean
        share = other.rows / np.maximum(rows, 1)
        mean = self.mean + gap * share
        squares = self.squares + other.squares + gap**2 * self.rows * share
        return Spreads(rows, mean, squares)


def _spread(values: Floats) -> tuple[float, float, float]:
    """Return the number of values, their mean, and the sum of squared distances from it."""
    if not len(values):
        return 0.0, 0.0, 0.0
    shifted = values - values[0]  # keeps a constant column exact and a large offset harmless
    shifted_mean = shifted.mean()
    return len(values), values[0] + shifted_mean, np.square(shifted - shifted_mean).sum()


@dataclass(frozen=True)
class Outline:
    """This lists the columns to describe, in the user's order, and the one whose levels are the groups."""

    columns: tuple[Feature, ...]
    by: Feature | None

    @classmethod
    def of(cls, study: Study, encoding: Encoding) -> Self:
        """Put the columns that the study names first, and the others in the order of the files."""
        features = {column_key(feature.name): feature for feature in encoding.features}
        by = features.pop(column_key(study.by)) if study.by else None
        order = dict.fromkeys([*map(column_key, study.features), *features])
        return cls(tuple(features[key] for key in order if key in features), by)

    @property
    def levels(self) -> tuple[str, ...]:
        """These are the levels of `by`. Without it, all rows have one level with an empty name."""
        if not self.by:
            return ("",)
        return self.by.levels or ()

    @property
    def numeric(self) -> list[Feature]:
        return [column for column in self.columns if column.levels is None]

    @property
    def lines(self) -> list[int]:
        """This says how many lines of counts each column has."""
        return [_lines_of(column) for column in self.columns]

    def level_of_rows(self, dataset: Dataset) -> NDArray[np.intp]:
        """Return each row's position in `levels`."""
        return level_codes(self.by, dataset) if self.by else np.zeros(dataset.rows, np.intp)


def _lines_of(column: Feature) -> int:
    """Count a line for each level, or one for a numeric column's values, and a last one for the missing."""
    return 2 if column.levels is None else len(column.levels) + 1


@dataclass(frozen=True)
class Cells:
    """This divides a site's rows into groups, and gives each column's counts and values in them."""

    dataset: Dataset
    group_of_row: NDArray[np.intp]
    groups: int

    def counts(self, column: Feature) -> Counts:
        """Count the rows on each of the column's lines in each group, with shape (groups, lines)."""
        lines = _lines_of(column)
        if column.levels is None:
            line_of_row = np.isnan(dense(self.dataset.feature(column.name))).astype(np.intp)
        else:
            line_of_row = level_codes(column, self.dataset) % lines  # a missing value's -1 is the last line
        counts = np.bincount(self.group_of_row * lines + line_of_row, minlength=self.groups * lines)
        return counts.reshape(-1, lines)

    def values(self, column: Feature) -> list[Floats]:
        """Return a numeric column's values that are not missing: those of all rows, then of each group."""
        numbers = dense(self.dataset.feature(column.name))
        cells = [numbers, *(numbers[rows] for rows in self._rows_of_groups)]
        return [cell[~np.isnan(cell)] for cell in cells]

    def evidence(self, column: Feature, least: int) -> Counts:
        """Count what tells whether each mean would rest on few rows, with shape (1 + groups, EVIDENCE_SIZE).

        That is the number of values; how many differ from their commonest, up to `least`; and if the column
        holds nothing but `CODES` here, the count of each.
        """
        cells = self.values(column)
        holds_only_codes = np.isin(cells[0], CODES).all()
        evidence = np.zeros((len(cells), EVIDENCE_SIZE), np.int64)
        for row, values in zip(evidence, cells, strict=True):
            distinct, counts = np.unique(values, return_counts=True)
            row[0] = len(values)
            row[1] = min(len(values) - counts.max(initial=0), least)
            if holds_only_codes:
                row[2 + np.searchsorted(CODES, distinct)] = counts
        return evidence

    @cached_property
    def _rows_of_groups(self) -> list[NDArray[np.intp]]:
        return [np.flatnonzero(self.group_of_row == group) for group in range(self.groups)]


def small_counts(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    """Yield this site's own counts that are under `least`, which its parent sees in an unmasked run."""
    outline = Outline.of(study, encoding)
    cells = Cells(dataset, outline.level_of_rows(dataset), len(outline.levels))
    where = " in one group" if outline.by else ""
    for column in outline.columns:
        counts = cells.counts(column)
        for group, line in np.argwhere(is_small(counts, least)).tolist():
            what, level = _describe_line(column, line)
            yield Count(column.name, what + where, int(counts[group, line]), level)
        if column.levels is None:
            unusual = cells.evidence(column, least)[1:, 1]
            has_enough_values = counts[:, 0] >= least  # a group with fewer has been yielded above
            for rows in unusual[is_small(unusual, least) & has_enough_values].tolist():
                yield Count(column.name, f"a value other than its usual one{where}", rows)


def _describe_line(column: Feature, line: int) -> tuple[str, str]:
    """Say what the rows on this line of the column have, and name their level if they have one."""
    if line == _lines_of(column) - 1:
        return "no value", ""
    if column.levels and column.levels[line]:
        return "one of its levels", column.levels[line]
    return "a value", ""
