"""A first table on stdout."""

import shutil
import sys

from dnadmm.analyses.table_one.document import Description
from dnadmm.analyses.table_one.layout import as_text
from dnadmm.base.names import printable

_MOST_COLUMNS = 150


def print_description(table: Description) -> None:
    """As wide as the terminal, or as `COLUMNS`. In a file or a pipe, all groups stand side by side."""
    lines = as_text(table, shutil.get_terminal_size((sys.maxsize, 0)).columns, _MOST_COLUMNS)
    disclosed = (
        "Masked run: one site saw the pooled counts in full, and none saw another's own."
        if table.study.masked
        else "Open run: each site's own counts and means went in full to a neighbour."
    )
    print(*map(printable, lines), *[disclosed] * (len(table.sites) > 1), sep="\n", flush=True)
