"""This module finds the titles, headers and units that files bring along when they are joined into one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.names import column_key
from dnadmm.data.readers.columns.notation import is_number
from dnadmm.data.readers.file import File
from dnadmm.data.readers.table import Batch
from dnadmm.data.readers.table_layout.footer import lone_phrase
from dnadmm.data.readers.table_layout.layout import Layout
from dnadmm.data.readers.table_layout.sample import year_in


def find_repeated_headings(file: File, layout: Layout, batch: Batch) -> NDArray[np.bool_]:
    """Mark the rows that repeat the header or another row above the data.

    A second header with other columns, or with the same in another order, is an error.
    """
    found = np.zeros(len(batch), dtype=bool)
    if not _header_is_recognisable(layout):
        return found
    headings = [layout.header, *(row.cells for row in layout.headings)]
    candidates = _candidate_rows(layout, batch, headings)
    if not candidates:
        return found
    heading_keys = list(map(_keys, headings))
    names = set(_keys(layout.header)) - {""}
    has_title = any(heading.filled == 1 for heading in layout.headings)
    for row in candidates:
        keys = _keys(batch.row(row))
        if keys in heading_keys and (len(names) > 1 or layout.numeric):
            found[row] = True
            if row and has_title:  # each of the joined files may have a title of its own
                found[row - 1] |= lone_phrase(layout, batch, row - 1) is not None
        elif len(names.intersection(keys)) > max(1, len(names) / 2) and not any(map(is_number, keys)):
            raise file.error(
                "this is a second header, with other columns or in another order: give the joined files "
                "the same columns in the same order",
                f"{layout.unit} {batch.lines[row]}",
                public="its file joins tables whose columns differ",
            )
    return found


def _header_is_recognisable(layout: Layout) -> bool:
    """Tell whether the header has a word or a year. A row of data may well repeat one such as 0, 1, 2."""
    return any(name and (year_in(name) or not is_number(name)) for name in layout.header)


def _candidate_rows(layout: Layout, batch: Batch, headings: list[list[str]]) -> list[int]:
    """Find quickly the few rows that are worth comparing with the headings.

    One column is searched for each heading: the first in which it has a word that is not a level of that
    column. A row is a candidate if it has any of the heading's words there.
    """
    if any(at not in batch.text and not is_number(layout.names.get(at, "")) for at in batch.numbers):
        return []  # a column that was parsed as numbers throughout has no heading in it
    words_by_column: dict[int, set[str]] = defaultdict(set)
    for cells in headings:
        telling = (at for at, cell in enumerate(cells) if cell and not _is_level(layout, at, cell))
        column = next(telling, None)
        if column is not None:
            words_by_column[column].update(cell.lower() for cell in cells if cell)
            for year in filter(None, map(year_in, cells)):
                words_by_column[column].update((f"{year}", f"{year}.0"))
    rows: set[int] = set()
    for column, words in words_by_column.items():
        if column < layout.width:
            rows.update(batch.cells(column).str.to_lowercase().is_in(words).arg_true())
    return sorted(rows)


def _is_level(layout: Layout, column: int, word: str) -> bool:
    """Tell whether a heading's word is also a value, as in a column `smoker` of smokers and others.

    Repeats of a heading are all the same row, whereas a level stands in rows that differ.
    """
    rows = (row.cells for row in layout.body if row.cell(column).lower() == word.lower())
    return len({tuple(_keys(cells)) for cells in rows}) > 2


def _keys(cells: Sequence[str]) -> list[str]:
    """Return a row's cells in the form in which names are matched, without the empty cells at its end.

    A year may have been parsed as 2020.0, and is given as 2020.
    """
    keys = [column_key(str(year_in(cell) or cell)) for cell in cells]
    return "\n".join(keys).rstrip("\n").split("\n")
