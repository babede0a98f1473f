"""This module finds the remarks below a table, such as `Source: hospital records`."""

import numpy as np
from numpy.typing import NDArray

from dnadmm.data.readers.columns.markers import MISSING
from dnadmm.data.readers.columns.notation import is_number
from dnadmm.data.readers.table import Batch
from dnadmm.data.readers.table_layout.layout import SAMPLE_ROWS, Layout
from dnadmm.data.readers.table_layout.summary_rows import FOOT_ROWS

_CODE_FENCE = "```"  # which ends a table that was pasted from Markdown


def find_remarks(layout: Layout, batch: Batch) -> NDArray[np.bool_]:
    """Mark the lone phrases that end the last batch, unless they could be rows with missing cells."""
    first_phrase = len(batch)
    while first_phrase > max(1, len(batch) - FOOT_ROWS) and lone_phrase(layout, batch, first_phrase - 1):
        first_phrase -= 1
    first_remark = first_phrase
    while first_remark < len(batch) and not _opens_a_footer(layout, batch, first_remark, first_phrase):
        first_remark += 1
    return np.arange(len(batch)) >= first_remark


def lone_phrase(layout: Layout, batch: Batch, at: int) -> tuple[int, str] | None:
    """Return the column and the text of the row's only cell, if that is several words."""
    (column, cell), *others = ((column, cell) for column, cell in enumerate(batch.row(at)) if cell)
    if others or len(layout.names) == 1 or is_number(cell) or cell in MISSING:
        return None
    return (column, cell) if " " in cell or cell == _CODE_FENCE else None


def _opens_a_footer(layout: Layout, batch: Batch, at: int, rows_of_data: int) -> bool:
    """Tell whether a lone phrase stands under numbers, or has more words than its column's values have.

    It needs two words more, or only one if it has a colon or follows an empty row.
    """
    phrase = lone_phrase(layout, batch, at)
    assert phrase
    column, cell = phrase
    if cell == _CODE_FENCE or column in layout.numeric:
        return True
    values = batch.cells(column).head(rows_of_data)
    most_words = max((len(value.split()) for value in values.tail(SAMPLE_ROWS)), default=0)
    is_set_apart = batch.lines[at] > batch.lines[at - 1] + 1
    extra_words = 1 if is_set_apart or ":" in cell else 2
    return len(cell.split()) >= most_words + extra_words
