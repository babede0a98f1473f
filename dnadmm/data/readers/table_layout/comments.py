"""The lines above a table that start with # are comments, unless they are its header or its data."""

from collections.abc import Iterable, Sequence

from dnadmm.data.readers.file import File
from dnadmm.data.readers.table import TextRow
from dnadmm.data.readers.table_layout.header_evidence import opens_with_header
from dnadmm.data.readers.table_layout.sample import RowSample


def count_opening_comments(lines: Iterable[str]) -> int:
    """Count the lines at the top that start with # or are blank. Return 0 if there are no other lines."""
    return next((at for at, line in enumerate(lines) if line.strip() and not line.startswith("#")), 0)


def without_comments(file: File, rows: Sequence[TextRow], unit: str) -> Sequence[TextRow]:
    """Leave out the opening rows that start with #, unless they are the header or data such as `#12`."""
    count = count_opening_comments(row.text for row in rows)
    if not count:
        return rows
    below = RowSample(file, rows[count:], unit)
    if not opens_with_header(below):
        # The row just above the data is kept, since it may be the header.
        first_data = next((at for at in range(count) if below.could_be_data(rows[at])), count)
        count = max(first_data - 1, 0)
    if count:
        file.facts["comments"] = f"{count:,} above the table"
        file.note("comment lines were skipped")
    return rows[count:]
