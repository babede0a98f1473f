"""A first table as a journal lays it out, and as records for a program."""

import html
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from rich.cells import cell_len

from dnadmm.analyses.table_one.document import Count, Described, Description, Group, Summary
from dnadmm.base.names import listing

FIELDS = (
    *("format", "column", "line", "level", "group", "group_rows", "count", "count_low", "count_high"),
    *("percent", "mean", "deviation", "rounded_to"),
)

Cell: TypeAlias = tuple[str, str]  # a figure, and what follows it in brackets
Line: TypeAlias = tuple[str, list[Cell]]

_WITHHELD, _NO_VALUE, _GAP, _INDENT = "*", "–", "   ", "  "
_PROSE = 100  # characters in a line of the notes


def records(table: Description) -> Iterator[dict[str, object]]:
    """One for each count in each group, with the keys in `FIELDS`."""
    for column in table.columns:
        for group, summary in zip(table.groups, column.groups, strict=True):
            counts = [
                ("values", None, summary.count),
                *(("level", level, count) for level, count in (summary.levels or {}).items()),
                ("missing", None, summary.missing),
            ]
            for line, level, count in counts:
                exact = (count, count, count, 100 * count / group.rows) if isinstance(count, int) else None
                figures = (summary.mean, summary.deviation, summary.rounded_to)
                values = (
                    *(table.format, column.name, line, level, " or ".join(group.levels) or None, group.rows),
                    *(exact or (None, *_bounds(count), None)),
                    *(figures if line == "values" else (None,) * len(figures)),
                )
                yield dict(zip(FIELDS, values, strict=True))


def as_text(table: Description, width: int, most: int | None = None) -> list[str]:
    """Groups that do not fit the width go on below. At `most` so many columns are shown."""
    lines = [line for column in table.columns[:most] for line in _lines(table, column)]
    labels = ["", "", *(label for label, _ in lines)]
    stub = max(map(cell_len, labels))
    labels = [label + " " * (stub - cell_len(label)) for label in labels]
    panels: list[list[str]] = []
    for at, group in enumerate(table.groups):
        strip = _strip(_heading(table, group), [cells[at] for _, cells in lines])
        if not panels or cell_len(panels[-1][0] + _GAP + strip[0]) > width:
            panels.append(labels)
        panels[-1] = [left + _GAP + right for left, right in zip(panels[-1], strip, strict=True)]
    text: list[str] = []
    for panel in panels:
        rule = "─" * cell_len(panel[0])
        text += [*[""] * bool(text), rule, *panel[:2], rule, *panel[2:], rule]
    if more := len(table.columns) - len(table.columns[:most]):
        text.append(f"… and {more:,} more columns in table.csv")
    notes = (line for note in _notes(table) for line in textwrap.wrap(note, min(width, _PROSE)))
    return [*map(str.rstrip, text), *notes]


def as_html(table: Description) -> str:
    headings = ("<br>".join(map(html.escape, _heading(table, group))) for group in table.groups)
    rows = ["<th></th>" + "".join(f"<th>{heading}</th>" for heading in headings)]
    for label, cells in (line for column in table.columns for line in _lines(table, column)):
        figures = "".join(f"<td>{html.escape(' '.join(cell).strip())}</td>" for cell in cells)
        rows.append(f'<td style="text-align: left; white-space: pre">{html.escape(label)}</td>{figures}')
    head, *body = (f"<tr>{row}</tr>" for row in rows)
    notes = "<br>".join(map(html.escape, _notes(table)))
    return f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table><p>{notes}</p>"


def _heading(table: Description, group: Group) -> tuple[str, str]:
    levels = (
        group.levels if len(group.levels) <= 3 else (*group.levels[:2], f"{len(group.levels) - 2} others")
    )
    named = f"{table.study.by} = {' or '.join(levels)}"
    return named if group.levels else "All", f"(n = {group.rows:,})"


def _strip(heading: Sequence[str], cells: Sequence[Cell]) -> list[str]:
    """A group's lines, all as wide, with the figures aligned at their brackets."""
    left, right = (max(len(cell[part]) for cell in [*cells, ("", "")]) for part in (0, 1))
    lines = [*heading, *(f"{figure:>{left}} {bracket:<{right}}" for figure, bracket in cells)]
    width = max(map(cell_len, lines))
    spare = [width - cell_len(line) for line in lines]
    return [" " * (n - n // 2) + line + " " * (n // 2) for n, line in zip(spare, lines, strict=True)]


def _lines(table: Description, column: Described) -> Iterator[Line]:
    def counted(label: str, counts: Sequence[Count]) -> Line:
        return _INDENT + label, [_count(*pair) for pair in zip(counts, table.groups, strict=True)]

    overall = column.groups[0]
    if overall.levels is None:
        yield f"{column.name}, mean (SD)", [_mean(summary, overall) for summary in column.groups]
    else:
        yield f"{column.name}, n (%)", [("", "")] * len(table.groups)
        for level in overall.levels:
            yield counted(level, [(summary.levels or {})[level] for summary in column.groups])
    if overall.missing != 0:
        label = "missing, n (%)" if overall.levels is None else "(missing)"
        yield counted(label, [summary.missing for summary in column.groups])


def _bounds(count: Count) -> tuple[int, int]:
    return (count, count) if isinstance(count, int) else count


def _count(count: Count, group: Group) -> Cell:
    if not isinstance(count, int):
        return f"{count[0]:,}–{count[1]:,}", ""
    percent = f"{100 * count / group.rows:.1f}"
    if 0 < count < group.rows:
        percent = {"0.0": "<0.1", "100.0": ">99.9"}.get(percent, percent)
    return f"{count:,}", f"({percent})"


def _mean(summary: Summary, overall: Summary) -> Cell:
    """To the same place in every group: two digits of the deviation, and a decimal if that is under 100."""
    if summary.mean is None:
        return _NO_VALUE if summary.count == 0 else _WITHHELD, ""
    scale = overall.deviation or abs(summary.mean) or 1.0
    decimals = max(1 - math.floor(math.log10(scale)), int(scale < 100))
    if summary.rounded_to:
        decimals = min(decimals, max(-round(math.log10(summary.rounded_to)), 0))
    form = f"z,.{decimals}f" if 1e-5 < scale < 1e12 and abs(summary.mean) < 1e15 else ".3g"
    return f"{summary.mean:{form}}", "" if summary.deviation is None else f"({summary.deviation:{form}})"


def _notes(table: Description) -> Iterator[str]:
    study, least = table.study, table.min_count
    summaries = [summary for column in table.columns for summary in column.groups]
    counts = [count for it in summaries for count in (it.missing, *(it.levels or {}).values())]
    sites = f"{len(table.sites):,} site{'s' * (len(table.sites) != 1)}"
    where = f", where {study.where}" if study.where else ""
    yield f"{table.rows:,} rows at {sites} ({listing([site.name for site in table.sites])}){where}."
    if table.left_out != 0:
        rows = f"{table.left_out:,}" if isinstance(table.left_out, int) else f"Fewer than {least:,}"
        needs = [*[f"in {study.by}"] * bool(study.by), *["that the condition needs"] * bool(study.where)]
        yield f"{rows} more were left out for lack of a value {' or '.join(needs)}."
    yield "Percentages are of all rows of the group. Means and standard deviations (SD) omit missing values."
    if not all(isinstance(count, int) for count in counts):
        yield f"A range stands for a count under {least:,}, or for one that would give such a count away."
    if any(summary.rounded_to for summary in summaries):
        yield "Where the number missing is a range, the mean and SD are rounded so as not to give it away."
    if any(it.levels is None and it.mean is None and it.count != 0 for it in summaries):
        yield f"{_WITHHELD} Withheld: it rests on too few rows, or would give away a figure that does."
    yield from table.notes
