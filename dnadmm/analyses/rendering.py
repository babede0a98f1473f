"""A result as text for a terminal and as HTML for a notebook.

A `Grid` is a table whose figures have been written out for a reader. The dashboard shows grids too.
"""

import html
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

from rich.cells import cell_len

from dnadmm.analyses.result import Result
from dnadmm.base.names import plural, printable
from dnadmm.protocol.answer import Answer

Cells: TypeAlias = Sequence[Sequence[object]]

MOST_ROWS = 150  # of one grid, since the files have them all
ANY_WIDTH = sys.maxsize

_GAP = "  "


@dataclass(frozen=True)
class Grid:
    """The first column names the rows. A heading may have several lines."""

    table: str  # the name of the result's table that it shows
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    omitted: str = ""  # a line on the rows that are not shown


def cell_text(value: object) -> str:
    if value is None:
        return ""
    return f"{value:.7g}" if isinstance(value, float) else printable(str(value))


def grids_of(result: Result) -> list[Grid]:
    """Lay out each table of a result as it stands, with a column for each key."""
    grids = []
    for name, records in result.tables.items():
        if not records:
            continue
        keys = list(records[0])
        more = len(records) - MOST_ROWS
        grid = Grid(
            table=name,
            title=name.replace("_", " ").capitalize(),
            header=[result.labels.get(key, key.replace("_", " ")) for key in keys],
            rows=[[cell_text(record.get(key)) for key in keys] for record in records[:MOST_ROWS]],
            omitted=f"… and {more:,} more in results.json" if more > 0 else "",
        )
        grids.append(grid)
    return grids


def run_summary(answer: Answer, iterates: bool) -> list[str]:
    """Say how large the run was, and whether it was masked."""
    sites = plural(len(answer.sites), "site")
    size = f"{answer.rows:,} rows at {sites}, {answer.rounds:,} rounds, {answer.solve_seconds:.2f} s"
    if answer.study.masked:
        return [size, "masked run: sites learnt pooled totals, and no site's own sums"]
    return [size, f"not masked: a site's neighbours saw its {'iterates and sums' if iterates else 'sums'}"]


def text_of(grids: Sequence[Grid], result: Result, width: int) -> list[str]:
    """Return the grids, and under them the result's summary and notes."""
    lines: list[str] = []
    for grid in grids:
        lines += _grid_lines(grid, width)
        lines.append("")
    return lines + closing_lines(result)


def closing_lines(result: Result) -> list[str]:
    return [printable(line) for line in (*result.summary, *result.notes)]


def aligned(rows: Cells, left: int = 1) -> Iterator[str]:
    """Yield the rows as lines, with the first `left` columns aligned left and the rest right."""
    texts = [list(map(cell_text, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        padded = []
        for at, (text, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(text))
            padded.append(text + padding if at < left else padding + text)
        yield _GAP.join(padded).rstrip()


def _grid_lines(grid: Grid, width: int) -> Iterator[str]:
    for number, block in enumerate(_blocks([grid.header, *grid.rows], width)):
        if number:
            yield ""
        yield from aligned(block)
    if grid.omitted:
        yield grid.omitted


def _blocks(rows: Cells, width: int) -> Iterator[Cells]:
    """Cut a table into blocks of as many columns as fit the width. Each repeats the first column."""
    names, *columns = zip(*rows, strict=True)
    if not columns:
        yield rows
    while columns:
        widths = (max(cell_len(cell_text(cell)) for cell in column) for column in (names, *columns))
        ends = accumulate(widths, lambda before, own: before + len(_GAP) + own)
        fitting = sum(end <= width for end in ends) - 1  # beside the names
        count = max(1, fitting)
        yield list(zip(names, *columns[:count], strict=True))
        columns = columns[count:]


def html_of(grids: Sequence[Grid], result: Result) -> str:
    """Return the same as `text_of`, for a notebook."""
    omitted = [grid.omitted for grid in grids if grid.omitted]
    closing = "<br>".join(map(html.escape, [*omitted, *closing_lines(result)]))
    return f"<div>{''.join(map(_html_table, grids))}<p>{closing}</p></div>"


def _html_table(grid: Grid) -> str:
    headings = ["<br>".join(map(_escaped, heading.split("\n"))) for heading in grid.header]
    body = "".join(_html_row(list(map(_escaped, row)), "td") for row in grid.rows)
    return f"<table><thead>{_html_row(headings, 'th')}</thead><tbody>{body}</tbody></table>"


def _html_row(cells: Sequence[str], tag: str) -> str:
    name, *figures = cells
    others = "".join(f'<{tag} style="text-align: right">{figure}</{tag}>' for figure in figures)
    return f'<tr><th style="text-align: left; white-space: pre">{name}</th>{others}</tr>'


def _escaped(text: str) -> str:
    return html.escape(printable(text))
