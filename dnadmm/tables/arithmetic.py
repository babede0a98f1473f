"""Whether a row holds a statistic of other rows, and how easily a row of data would do so by chance.

Arrays are (rows, columns), with NaN where a cell is not a number.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dnadmm.arrays import Floats

Mask = NDArray[np.bool_]

# How unlikely a match must be by chance: beside a clear label below the table, beside any label,
# in a row that stands out, and in any row.
LAST, LABELLED, SUSPECT, PLAIN = 0.05, 1e-3, 1e-4, 1e-6

_COMMON = 0.02  # the share of a column from which a value is no evidence
_COARSE = 0.1  # nor is one that is rounded to more than this share of the column's spread
_ROUNDING = 1e-3  # how far off a sum may be of cells that were rounded for display
_LAST_ROWS = 8  # each of them is tested
_MISSES = 20  # after so many suspects that were data, gaps are taken for the table's habit
_QUANTILES = {"least": 0.0, "median": 0.5, "most": 1.0}


@dataclass(frozen=True)
class Sums:
    """What is remembered of the rows of earlier batches."""

    count: Floats | float = 0.0
    total: Floats | float = 0.0
    squares: Floats | float = 0.0

    @classmethod
    def of(cls, rows: Floats) -> "Sums":
        absent = np.isnan(rows)
        count = np.full(rows.shape[1], float(len(rows)))
        if absent.any():
            rows, count = np.where(absent, 0, rows), count - absent.sum(axis=0)
        return cls(count, rows.sum(axis=0), np.einsum("rc,rc->c", rows, rows))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.count + other.count, self.total + other.total, self.squares + other.squares)


@dataclass(frozen=True)
class Scope:
    """Rows that another may summarise."""

    rows: Floats
    earlier: Sums = Sums()

    @cached_property
    def sums(self) -> Sums:
        return self.earlier + Sums.of(self.rows)

    @property
    def size(self) -> float:
        return float(np.max(self.sums.count))

    def expected(self, statistic: str) -> list[Floats | float]:
        """The values that a row with such a label may hold."""
        if statistic in _QUANTILES:
            columns = (column[~np.isnan(column)] for column in self.rows.T)
            share = _QUANTILES[statistic]
            return [np.array([np.quantile(column, share) if len(column) else np.nan for column in columns])]
        count, total = self.sums.count, self.sums.total
        mean = total / count
        scatter = self.sums.squares - total * mean
        variance = scatter / (count - 1)
        values: dict[str, list[Floats | float]] = {
            "total": [total, mean],  # a row of totals often averages what cannot be added
            "mean": [mean],
            "deviation": [np.sqrt(variance), np.sqrt(scatter / count)],
            "count": [count],
            "other": [variance, np.sqrt(variance / count)],
        }
        return values[statistic]


class Chance:
    """Weighs a match by what the columns usually hold: 3 is the rounded mean of many a rating."""

    def __init__(self, usual: Floats, targets: Mask | bool = False):
        """A row of ordinary size must match in `targets`: an imputed row, or a design's centre, does not."""
        self.usual, self.targets = usual[:: len(usual) // 1000 + 1], targets
        self.columns = [column[~np.isnan(column)] for column in self.usual.T]
        self.huge = [3 * np.median(np.abs(column)) if len(column) else np.inf for column in self.columns]

    def of(self, row: Floats, scope: Scope, statistic: str) -> float | None:
        """The chance that data would match as well. None unless most of the row's numbers match."""
        steps = np.array([_step(value) for value in row])
        error = np.fmin.reduce([np.abs(row - values) for values in scope.expected(statistic)])
        slack = np.where((np.abs(row) > self.huge) & (steps < 1), _ROUNDING, 1e-9) * np.abs(row)
        matches = error <= steps * 0.5001 + slack
        if 2 * matches.sum() <= np.count_nonzero(np.isfinite(error)):
            return None
        if (self.targets & np.isfinite(error) & ~matches).any() and not (np.abs(row) > self.huge).any():
            return None
        each = {at: self._one(at, row[at], max(steps[at], 2 * error[at])) for at in np.flatnonzero(matches)}
        telling = [at for at in each if each[at] < 1]
        chances = {max(each[other] for other in telling if self._in_step(at, other)) for at in telling}
        return float(np.prod(sorted(chances)[:3]))  # no more, as columns are seldom independent

    def _in_step(self, one: np.intp, other: np.intp) -> bool:
        """Whether neither column falls where the other rises. As in a calibration, two such count as one."""
        pairs = self.usual[:, [other, one]]
        pairs = pairs[~np.isnan(pairs).any(axis=1)]
        return bool(one == other or (np.diff(pairs[np.lexsort(pairs.T), 0]) >= 0).all())

    def _one(self, at: np.intp, value: float, width: float) -> float:
        column = self.columns[at]
        if not len(column):
            return 1.0
        low, middle, high = np.quantile(column, [0.1, 0.5, 0.9])
        spread = max(high - low, abs(value - middle))
        share = max(int(np.count_nonzero(np.abs(column - value) <= width / 2)) - 1, 0) / len(column)
        return 1.0 if share > _COMMON or width > _COARSE * spread else max(share, float(width / spread))


def _step(value: float) -> float:
    """The unit of the last decimal place."""
    return 10.0 ** -len(np.format_float_positional(value, 12, fractional=False, trim="-").partition(".")[2])


@dataclass
class Search:
    """Adds to `found` the rows that summarise those before them, by their numbers alone."""

    values: Floats
    found: Mask
    suspect: Mask  # rows that stand out, by a gap in them or beside them
    targets: Mask  # of the columns
    ends: bool  # whether the table ends with these rows
    earlier: Sums = Sums()  # of all data before them
    group: Sums = Sums()  # of the part of it since the last summary

    def run(self) -> None:
        chance = Chance(self.values[~self.found], self.targets)
        self._find_subtotals(chance)
        end, misses = len(self.values), 0
        foot = end - _LAST_ROWS if self.ends else end
        for row in np.flatnonzero(self.suspect | (np.arange(end) >= foot)).tolist():
            if not self.found[row] and (misses < _MISSES or row >= foot):
                self.found[row] = self._summarises(row, chance)
                misses = 0 if self.found[row] else misses + 1

    def _find_subtotals(self, chance: Chance) -> None:
        """Small groups prove little one by one, but a table that falls into them does."""
        chain = list(self._sums())
        groups = [(row, self._group(start, row)) for start, row in chain[:_MISSES]]
        chances = [chance.of(self.values[row], group, "total") or 1 for row, group in groups]
        sizes = np.array([group.size for _, group in groups])  # each row of a group was a try
        if len(chain) > 1 and chain[-1][1] > len(self.values) / 2 and np.prod(sizes * chances) < PLAIN:
            self.found[[row for _, row in chain]] = True
        for (row, group), one in zip(groups, chances, strict=True):
            self.found[row] |= one < PLAIN and group.size > 2

    def _sums(self) -> Iterator[tuple[int, int]]:
        """Each row that is the sum of those since the last such row or summary, after the first of those."""
        start = 0
        for end in (*np.flatnonzero(self.found).tolist(), len(self.values)):
            while start < end:
                row = start + _next_sum(self.values[start:end], 0.0 if start else self.group.total)
                if row < end:
                    yield start, row
                start = row + 1
            start = end + 1

    def _summarises(self, row: int, chance: Chance) -> bool:
        end, follows = len(self.values), row > 0 and bool(self.found[row - 1])
        statistics = ["total", "deviation"]
        statistics += [*_QUANTILES, "count", "other"] if follows else ["median"] * bool(self.suspect[row])
        stands_out = self.suspect[row] or follows or (self.ends and row == end - 1)
        data = after_last(~self.found[:row])
        start = after_last(self.found[:data])
        scopes = [self._group(start, data)]
        if (start or np.any(self.group.count != self.earlier.count)) and row >= end - 3 * _LAST_ROWS:
            scopes.append(Scope(self.values[:row][~self.found[:row]], self.earlier))
        return any(
            (chance.of(self.values[row], scope, statistic) or 1) < (SUSPECT if stands_out else PLAIN)
            for scope in scopes
            if scope.size > 2
            for statistic in statistics
        )

    def _group(self, start: int, end: int) -> Scope:
        return Scope(self.values[start:end], Sums() if start else self.group)


def after_last(rows: Mask) -> int:
    return int(np.flatnonzero(rows).max(initial=-1)) + 1


def _next_sum(rows: Floats, carried: Floats | float) -> int:
    """The first row that is mostly the sum of all before it, or else the number of rows."""
    for size in (64, 2048, 32_768):  # groups are short, and there may be thousands
        part = rows[:size]
        filled = ~np.isnan(part) & (part != 0)
        error = np.abs(carried + np.nancumsum(part, axis=0) - 2 * part)
        equal = filled & (error <= _ROUNDING * np.abs(part))
        for at in np.flatnonzero(2 * equal.sum(axis=1) > filled.sum(axis=1)):
            return int(at)
    return len(rows)
