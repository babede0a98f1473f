"""What a site counts and sums for a first table. A cell is one column in one group, or in all rows."""

from collections.abc import Iterator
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
EVIDENCE = 2 + len(CODES)


@dataclass(frozen=True)
class Spreads:
    """Of each cell: its number of values, their mean, and the sum of squared distances from it."""

    rows: Floats
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, cells: Iterator[Floats]) -> Self:
        return cls(*np.array([_spread(values) for values in cells]).T)

    def __add__(self, other: "Spreads") -> "Spreads":
        """As `Moments` add, but a site may have no value in a cell."""
        rows, gap = self.rows + other.rows, other.mean - self.mean
        share = other.rows / np.maximum(rows, 1)
        return Spreads(
            rows, self.mean + gap * share, self.squares + other.squares + gap**2 * self.rows * share
        )


def _spread(values: Floats) -> tuple[float, float, float]:
    if not len(values):
        return 0.0, 0.0, 0.0
    shifted = values - values[0]  # keeps a constant column exact and a large offset harmless
    gap = shifted.mean()
    return len(values), values[0] + gap, np.square(shifted - gap).sum()


@dataclass(frozen=True)
class Outline:
    """The columns to describe, in the user's order, and the one whose levels are the groups."""

    columns: tuple[Feature, ...]
    by: Feature | None

    @classmethod
    def of(cls, study: Study, encoding: Encoding) -> Self:
        found = {column_key(feature.name): feature for feature in encoding.features}
        by = found.pop(column_key(study.by)) if study.by else None
        order = dict.fromkeys([*map(column_key, study.features), *found])
        return cls(tuple(found[key] for key in order if key in found), by)

    @property
    def levels(self) -> tuple[str, ...]:
        """Without `by`, all rows are one group."""
        return (self.by.levels or ()) if self.by else ("",)

    @property
    def numeric(self) -> list[Feature]:
        return [column for column in self.columns if column.levels is None]

    @property
    def lines(self) -> list[int]:
        """How many counts each column has: one for each level or for its values, and the missing."""
        return [2 if column.levels is None else len(column.levels) + 1 for column in self.columns]

    def level_of_rows(self, dataset: Dataset) -> NDArray[np.intp]:
        return level_codes(self.by, dataset) if self.by else np.zeros(dataset.rows, np.intp)


@dataclass(frozen=True)
class Cells:
    dataset: Dataset
    group_of_row: NDArray[np.intp]
    groups: int

    def counts(self, column: Feature) -> Counts:
        """With shape (groups, lines)."""
        if column.levels is None:
            codes, lines = np.isnan(dense(self.dataset.feature(column.name))).astype(np.intp), 2
        else:
            lines = len(column.levels) + 1
            codes = level_codes(column, self.dataset) % lines
        return np.bincount(self.group_of_row * lines + codes, minlength=self.groups * lines).reshape(
            -1, lines
        )

    def values(self, column: Feature) -> list[Floats]:
        """Of all rows, and then of each group."""
        numbers = dense(self.dataset.feature(column.name))
        return [part[~np.isnan(part)] for part in (numbers, *(numbers[rows] for rows in self._rows))]

    def evidence(self, column: Feature, least: int) -> Counts:
        """What tells whether each mean would rest on few rows, with shape (1 + groups, `EVIDENCE`).

        That is the number of values; how many differ from their commonest, up to `least`; and if the column
        holds nothing but `CODES` here, the count of each.
        """
        cells = self.values(column)
        evidence, coded = np.zeros((len(cells), EVIDENCE), np.int64), np.isin(cells[0], CODES).all()
        for row, values in zip(evidence, cells, strict=True):
            distinct, counts = np.unique(values, return_counts=True)
            row[:2] = len(values), min(len(values) - counts.max(initial=0), least)
            if coded:
                row[2 + np.searchsorted(CODES, distinct)] = counts
        return evidence

    @cached_property
    def _rows(self) -> list[NDArray[np.intp]]:
        return [np.flatnonzero(self.group_of_row == group) for group in range(self.groups)]


def small_counts(study: Study, encoding: Encoding, dataset: Dataset, least: int) -> Iterator[Count]:
    """A site's own, which its parent sees in an open run."""
    outline = Outline.of(study, encoding)
    cells = Cells(dataset, outline.level_of_rows(dataset), len(outline.levels))
    where = " in one group" * bool(outline.by)
    for column in outline.columns:
        counts, levels = cells.counts(column), column.levels
        for group, line in np.argwhere(is_small(counts, least)).tolist():
            level = levels[line] if levels and line < len(levels) else ""
            kind = "one of its levels" if level else "no value" if line == len(counts.T) - 1 else "a value"
            yield Count(column.name, kind + where, int(counts[group, line]), level)
        if levels is None:
            unusual = cells.evidence(column, least)[1:, 1]
            for rows in unusual[is_small(unusual, least) & (counts[:, 0] >= least)].tolist():
                yield Count(column.name, f"a value other than its usual one{where}", rows)
