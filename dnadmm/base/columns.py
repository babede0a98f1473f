"""A table's column is one of three kinds: dense numbers, sparse numbers or levels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.names import sorted_levels


@dataclass(frozen=True)
class LevelCount:
    """This counts the distinct levels that a column has in a number of rows."""

    levels: int = 0
    rows: int = 0

    @property
    def identifies(self) -> bool:
        """Tell whether the column looks like an identifier, with at least three levels for every four rows.

        Two levels are two classes, however few rows have them.
        """
        return self.levels > 2 and 4 * self.levels >= 3 * self.rows


@dataclass(frozen=True)
class Categorical:
    """A categorical column holds `levels[codes[r]]` in row r. The code −1 marks a missing value.

    Levels are spelled by `names.level_name`, unless the study declares them. A date such as `17.05.2021`, or
    a number such as `5.6999998`, also has a `standard` name. Comparisons go by that, and so does a model if
    all its agents know such names.
    """

    levels: tuple[str, ...]
    codes: NDArray[np.intp]
    declared: bool = False  # then the levels are the study's, whether rows have them or not
    written: Mapping[str, str] = field(default_factory=dict)  # numbers that the file spells another way
    strict: frozenset[str] = frozenset()  # the `written` levels that no other spelling may stand for
    # This counts every cell with a value, before any option could leave rows out or merge levels.
    in_file: LevelCount = LevelCount()
    standard: Mapping[str, str] = field(default_factory=dict)  # each level's standard name, if it differs
    date_doubt: str = ""  # why levels that look like dates are not read as such. It quotes cells

    @property
    def standard_levels(self) -> tuple[str, ...]:
        """List the levels in order, each by its standard name."""
        return tuple(self.standard.get(level, level) for level in self.levels)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Categorical":
        """Select rows. Undeclared levels that occur only in other rows are dropped, and so not disclosed."""
        codes = self.codes[rows]
        if self.declared:
            return replace(self, codes=codes)
        levels = sorted_levels(self.levels[code] for code in np.unique(codes) if code >= 0)
        position = {level: at for at, level in enumerate(levels)}
        # The code −1 indexes the last entry, so a missing value stays missing.
        renumbered = np.array([*(position.get(level, -1) for level in self.levels), -1], dtype=np.intp)
        return replace(self, levels=levels, codes=renumbered[codes])


@dataclass(frozen=True, slots=True)
class Sparse:
    """A sparse column of numbers holds `values` in `rows`, which ascend, and zero in all other rows."""

    length: int
    rows: NDArray[np.intp]
    values: Floats

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> "Sparse":
        start, stop, _ = rows.indices(self.length)
        first, last = np.searchsorted(self.rows, [start, stop])
        return Sparse(stop - start, self.rows[first:last] - start, self.values[first:last])


Column: TypeAlias = Floats | Sparse | Categorical


_Key = TypeVar("_Key")


def dense(column: Column) -> Floats:
    """Return a column of numbers, sparse or not, as a plain array."""
    assert not isinstance(column, Categorical)
    if isinstance(column, Sparse):
        return np.bincount(column.rows, column.values, len(column)).astype(float)
    return column


def rows_of(
    columns: Mapping[_Key, Column], keep: NDArray[np.bool_], in_place: bool = False
) -> dict[_Key, Column]:
    """Select from every column the rows in which `keep` is true.

    With `in_place`, dense columns are overwritten, so that a table is never held twice in memory.
    """
    new_row_numbers = np.cumsum(keep) - 1
    length = int(keep.sum())
    if length == len(keep):
        return dict(columns)

    def select(column: Column) -> Column:
        if isinstance(column, Sparse):
            stays = keep[column.rows]
            return Sparse(length, new_row_numbers[column.rows[stays]], column.values[stays])
        if isinstance(column, Categorical) or not in_place:
            return column[keep]
        column[:length] = column[keep]
        return column[:length]

    return {key: select(column) for key, column in columns.items()}


def missing_rows(column: Column) -> NDArray[np.intp]:
    """Find the rows that have no value: those with NaN among numbers, or the code −1 among levels."""
    if isinstance(column, Sparse):
        return column.rows[np.isnan(column.values)]
    return np.flatnonzero(column.codes < 0 if isinstance(column, Categorical) else np.isnan(column))
