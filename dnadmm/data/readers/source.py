"""What a file offers once its format is known."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.columns import Column
from dnadmm.base.limits import MAX_COLUMNS
from dnadmm.data.readers.codes import Expected


def is_index(key: str) -> bool:
    """Whether it can name a feature of a source that is `indexed`."""
    return re.fullmatch(r"0|[1-9][0-9]{0,5}", key) is not None and int(key) <= MAX_COLUMNS


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    kind: Literal["number", "text"]
    missing: int


@dataclass(frozen=True)
class Inspection:
    """How a file was read. It may quote the file, so it is for the site's own eyes."""

    facts: tuple[tuple[str, str], ...]  # label and value, in the order to show them
    rows: int  # complete or not
    columns: tuple[ColumnSummary, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Rows:
    """Every row of some columns, by position. A missing number is NaN, and a missing level has code -1."""

    lines: NDArray[np.intp]
    columns: dict[int, Column]


class Source(Protocol):
    names: Mapping[int, str]  # by position, after the site's renaming
    unit: str  # "line" or "row"
    indexed: bool

    def read(
        self, numeric: Sequence[int], categorical: Mapping[int, Expected], targets: Sequence[int] = ()
    ) -> Rows:
        """`targets` only chooses the advice for a column of text."""

    def contents(self) -> Iterator[Rows]:
        """Every column, some rows at a time, as the numbers of `spelling`. No option's codes apply."""

    def summarise(self, numeric: Iterable[int]) -> tuple[int, list[ColumnSummary]]:
        """The number of rows, and every column. `numeric` are those that the study takes for numbers."""
