"""This module checks whether a row holds a statistic of other rows, and whether data could do so by chance.

A table is an array (rows, columns) and a row an array (columns,). NaN is a cell that is not a number.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats

Mask = NDArray[np.bool_]

_DISPLAY_ROUNDING = 1e-3  # how far off a sum may be, since its terms were rounded for display
_COARSEST = 0.2  # how far a mean may be rounded, in standard deviations
_BY_CHANCE = 1e-3  # a match that data would make more often than this is no evidence
_MOSTLY_THE_SAME = 0.75  # the share of its matching numbers that a similar row has too


def _count(table: Floats) -> Floats:
    return np.asarray(np.count_nonzero(~np.isnan(table), axis=0), dtype=float)


def _quantile(share: float) -> Callable[[Floats], list[Floats]]:
    return lambda table: [np.nanquantile(table, share, axis=0)]


# By the names in `summary_labels`, the values that a row with such a label may hold.
_STATISTICS: dict[str, Callable[[Floats], list[Floats]]] = {
    "total": lambda table: [np.nansum(table, axis=0)],
    "mean": lambda table: [np.nanmean(table, axis=0)],
    "deviation": lambda table: [np.nanstd(table, axis=0, ddof=ddof) for ddof in (1, 0)],
    "variance": lambda table: [np.nanvar(table, axis=0, ddof=ddof) for ddof in (1, 0)],
    "standard error": lambda table: [np.nanstd(table, axis=0, ddof=1) / np.sqrt(_count(table))],
    "count": lambda table: [_count(table)],
    "minimum": _quantile(0.0),
    "lower quartile": _quantile(0.25),
    "median": _quantile(0.5),
    "upper quartile": _quantile(0.75),
    "maximum": _quantile(1.0),
}


@contextmanager
def ignoring_numeric_warnings() -> Iterator[None]:
    """Let a column with no numbers, or with infinite ones, give NaN without a warning."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


@dataclass(frozen=True)
class StatisticMatch:
    """Compares a row's numbers with a statistic of a group of rows. Each array is (columns,)."""

    row: Floats
    tolerance: Floats  # half of each number's last digit, or a little more
    equal: Mask  # the numbers that are the statistic
    unequal: Mask  # the numbers that contradict it
    is_copy: bool  # whether a row that merely repeats those of the group would match too

    @classmethod
    def of(cls, row: Floats, group: Floats, statistic: str) -> "StatisticMatch":
        """Compare the row with the named statistic of the group, allowing for the rounding of numbers."""
        tolerance = _rounding(row)
        if statistic == "total":
            tolerance += np.where(row == np.floor(row), 0.0, _DISPLAY_ROUNDING * np.abs(row))
        elif statistic == "mean":
            # Nobody reports a share of 0.2 as 0, so a whole number among a few small ones is a value.
            spread = np.nanstd(group, axis=0)
            is_coarse = (row == np.floor(row)) & (spread > 0)
            tolerance = np.where(is_coarse, np.fmin(tolerance, _COARSEST * spread), tolerance)
        equal = _is_near(row, _STATISTICS[statistic](group), tolerance)
        unequal = ~np.isnan(row) & ~equal
        if statistic == "total":
            # A row of totals often averages what cannot be added.
            unequal &= ~_is_near(row, _STATISTICS["mean"](group), _rounding(row))
        # A patient's id and age are the same in all their rows, and so are the mean and the median of those.
        repeated = (np.nanmin(group, axis=0) == row) & (np.nanmax(group, axis=0) == row)
        telling = equal & ~repeated
        if telling.any() and len(group) > 1:
            return cls(row, tolerance, telling, unequal, is_copy=False)
        return cls(row, tolerance, equal, unequal, is_copy=True)

    @property
    def holds_throughout(self) -> bool:
        """Tell whether some number is the statistic, and none contradicts it."""
        return bool(self.equal.any() and not self.unequal.any())

    @property
    def holds_mostly(self) -> bool:
        """Tell whether more numbers are the statistic than contradict it. A copy must hold throughout."""
        return self.holds_throughout if self.is_copy else bool(self.equal.sum() > self.unequal.sum())

    def columns_beyond(self, ceiling: Floats) -> int:
        """Count the matching numbers whose magnitude is over their column's ceiling."""
        return int(np.count_nonzero(self.equal & (np.abs(self.row) > ceiling)))

    def is_evidence(self, data: Floats) -> bool:
        """Tell whether a row of data would hardly match so well. 3 is the rounded mean of many a rating."""
        if self.is_copy:
            return False
        if self.columns_beyond(largest_magnitudes(data)):
            return True
        return self._chance(data) < _BY_CHANCE and not self._has_similar_row(data)

    def _chance(self, data: Floats) -> float:
        """Estimate how often a row of independent columns would fall within the tolerances."""
        width = 2.5 * np.nanstd(data, axis=0)  # one over the peak of a normal density
        chances = np.fmin(2 * self.tolerance / width, 1.0)
        return float(np.prod(chances[self.equal]))

    def _has_similar_row(self, data: Floats) -> bool:
        """Tell whether a row of data has most of the same numbers, as when columns are not independent."""
        same = np.abs(data - self.row)[:, self.equal] <= self.tolerance[self.equal]
        return bool((same.sum(axis=1) >= _MOSTLY_THE_SAME * self.equal.sum()).any())


def largest_magnitudes(table: Floats) -> Floats:
    """Return each column's largest magnitude."""
    return np.asarray(np.fmax.reduce(np.abs(table), axis=0, initial=0.0))


def _is_near(row: Floats, candidates: list[Floats], tolerance: Floats) -> Mask:
    """Mark the row's numbers that are within the tolerance of any candidate."""
    return np.asarray((np.abs(row - np.array(candidates)) <= tolerance).any(axis=0))


def _rounding(row: Floats) -> Floats:
    """Return half a unit of each number's last decimal place, counting up to 12 significant digits."""
    written = (np.format_float_positional(value, 12, fractional=False, trim="-") for value in row)
    decimals = np.array([len(number.partition(".")[2]) for number in written], dtype=float)
    return np.asarray(0.5001 * 10.0**-decimals + 1e-9 * np.abs(row))
