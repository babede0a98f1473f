"""Once its format is known, a file is a `ColumnSource`, from which columns are read by position."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.columns import Column
from dnadmm.base.limits import MAX_COLUMNS
from dnadmm.data.readers.columns.codes import ExpectedLevels


def is_index(key: str) -> bool:
    """Tell whether a column's key can name a feature of a source that is `indexed`."""
    return re.fullmatch(r"0|[1-9][0-9]{0,5}", key) is not None and int(key) <= MAX_COLUMNS


@dataclass(frozen=True)
class ColumnSummary:
    """Says what a column holds, and in how many rows it has no value."""

    name: str
    kind: Literal["number", "text"]
    missing: int


@dataclass(frozen=True)
class Inspection:
    """Says how a file was read. It may quote the file, so it is for the site's own eyes."""

    facts: tuple[tuple[str, str], ...]  # label and value, in the order to show them
    rows: int  # complete or not
    columns: tuple[ColumnSummary, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class ParsedRows:
    """Holds rows of some columns, by position. A missing number is NaN, and a missing level has code -1."""

    lines: NDArray[np.intp]  # where each row is in the file, from 1
    columns: dict[int, Column]


class ColumnSource(Protocol):
    """Offers the columns of an open file in the same way for every format."""

    names: Mapping[int, str]  # by position, after the site's renaming
    unit: str  # "line" or "row"
    indexed: bool  # whether columns have indices for names, as in LIBSVM

    def read(
        self, numeric: Sequence[int], categorical: Mapping[int, ExpectedLevels], targets: Sequence[int] = ()
    ) -> ParsedRows:
        """Read every row of these columns, as numbers or as levels.

        `targets` says which of them are responses. For a table, that only chooses the advice for a column of
        text.
        """

    def contents(self) -> Iterator[ParsedRows]:
        """Yield every column as `fingerprints`, some rows at a time. No option's codes apply."""

    def summarise(self, numeric: Iterable[int]) -> tuple[int, list[ColumnSummary]]:
        """Return the number of rows, and a summary of every column.

        `numeric` lists the columns that the study takes for numbers.
        """
