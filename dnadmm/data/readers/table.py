"""Every format of rows and columns is read into a `CellTable`, which yields its cells in batches."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray


@dataclass(frozen=True)
class TextRow:
    """Holds one of the first rows of a file as text. A table's layout is judged by these."""

    line: int  # where it starts in the file, from 1
    cells: list[str]  # trimmed, and not all empty
    height: int = 1  # in lines

    @property
    def next_line(self) -> int:
        return self.line + self.height

    @property
    def filled(self) -> int:
        """Count the cells that are not empty."""
        return len(self.cells) - self.cells.count("")

    @property
    def text(self) -> str:
        """Join the cells into one line, with commas between them."""
        return ", ".join(self.cells)

    @property
    def is_comment(self) -> bool:
        """Tell whether the row opens as a comment does. It may still be a header or data."""
        return self.cells[0].startswith("#")

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Batch:
    """Holds consecutive rows, as columns by position.

    A column is in `text`, in `numbers`, or in both if it mixes the two as a sheet's may. Each cell is then
    null in at least one of them.
    """

    lines: NDArray[np.intp]  # where each row is in the file, from 1
    text: dict[int, pl.Series]
    numbers: dict[int, pl.Series] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, column: int) -> pl.Series:
        """Return a column as trimmed text, in which an empty cell is the empty string."""
        cells = self.text[column] if column in self.text else self.numbers[column].cast(pl.String)
        if column in self.text and column in self.numbers:
            cells = cells.fill_null(self.numbers[column].cast(pl.String))
        return cells.str.strip_chars().fill_null("")

    def row(self, at: int) -> list[str]:
        """Return a row as trimmed text, up to its last cell that is not null."""
        cells = {
            column: str(numbers[at]) for column, numbers in self.numbers.items() if numbers[at] is not None
        }
        cells |= {column: text[at].strip() for column, text in self.text.items() if text[at] is not None}
        return [cells.get(column, "") for column in range(max(cells, default=0) + 1)]

    def take(self, rows: NDArray[np.intp]) -> "Batch":
        """Return the rows at these positions."""
        text = {column: cells.gather(rows) for column, cells in self.text.items()}
        numbers = {column: cells.gather(rows) for column, cells in self.numbers.items()}
        return Batch(self.lines[rows], text, numbers)

    def empty_rows(self, among: Collection[int] | None = None) -> NDArray[np.bool_]:
        """Mark the rows that are empty in the columns `among`, or by default in all columns."""
        empty = np.ones(len(self), dtype=bool)
        for column, cells in (*self.numbers.items(), *self.text.items()):
            if among is not None and column not in among:
                continue
            blank = cells.is_null() if cells.dtype.is_numeric() else self.cells(column) == ""
            empty &= blank.to_numpy()
            if not empty.any():
                break
        return empty

    def without(self, rows: NDArray[np.bool_]) -> "Batch":
        """Return the batch without the marked rows."""
        return self.take(np.flatnonzero(~rows)) if rows.any() else self

    def followed_by(self, other: "Batch") -> "Batch":
        """Append another batch. A column that only one of the two has is null in the other's rows."""

        def join(upper: dict[int, pl.Series], lower: dict[int, pl.Series]) -> dict[int, pl.Series]:
            return {
                at: pl.concat([upper.get(at, cells.clear(len(self))), lower.get(at, cells.clear(len(other)))])
                for at, cells in (upper | lower).items()
            }

        lines = np.concatenate([self.lines, other.lines])
        return Batch(lines, join(self.text, other.text), join(self.numbers, other.numbers))

    def spread_over(self, lines: NDArray[np.intp]) -> "Batch":
        """Return a batch with a row for each of these lines, which include its own. New rows are empty."""
        rows = pl.repeat(None, len(lines), dtype=pl.Int64, eager=True)
        rows = rows.scatter(np.searchsorted(lines, self.lines), np.arange(len(self)))
        text = {column: cells.gather(rows) for column, cells in self.text.items()}
        return Batch(lines, text, {column: cells.gather(rows) for column, cells in self.numbers.items()})


@dataclass(frozen=True)
class CellTable:
    """Gives the names and the cells of a table, before any cell is taken for a number or a level.

    `batches(numeric)` reads the rows of data from the start. It may parse the columns in `numeric` itself, as
    plain numbers with a decimal point.
    """

    names: dict[int, str]  # by position
    batches: Callable[[Collection[int]], Iterator[Batch]]
    sample: Batch  # the first rows
    unit: str = "row"  # what `Batch.lines` counts
    point_is_decimal: bool = False  # whether 1.234 is below two unless other cells say otherwise
    # For a column of numbers that count months or the like, what gives the date of each of its levels.
    periods: Mapping[int, Callable[[list[str]], dict[str, str]]] = field(default_factory=dict)
