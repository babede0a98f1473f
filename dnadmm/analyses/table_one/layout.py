"""The result of a first table, laid out as a journal does and as the rows of `table.csv`."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rich.cells import cell_len

from dnadmm.analyses.rendering import Grid, closing_lines
from dnadmm.analyses.result import Record, Result
from dnadmm.analyses.table_one.tables import WITHHELD
from dnadmm.base.names import printable

CSV_FIELDS = (
    "format",
    "column",
    "line",
    "level",
    "group",
    "group_rows",
    "count",
    "count_low",
    "count_high",
    "percent",
    "mean",
    "deviation",
    "rounded_to",
)

_CSV_FORMAT = 1
_MOST_COLUMNS = 150  # that are shown, since the files have them all
_NO_VALUE = "–"
_GAP = "   "
_INDENT = "  "
_PROSE_WIDTH = 100


@dataclass(frozen=True)
class _Column:
    """The records of one column. Each sequence has one for each group."""

    name: str
    summaries: Sequence[Record]
    levels: dict[str, list[Record]]


class _Cell(NamedTuple):
    figure: str = ""
    bracket: str = ""  # what follows the figure, such as "(12.5)"


class _Line(NamedTuple):
    label: str
    cells: list[_Cell]  # one for each group


def csv_records(result: Result) -> Iterator[Record]:
    """Yield a record for each count in each group, with the keys in `CSV_FIELDS`."""
    for column in _columns(result):
        for at, group in enumerate(result.tables["groups"]):
            summary = column.summaries[at]
            blank = dict.fromkeys(CSV_FIELDS) | {
                "format": _CSV_FORMAT,
                "column": column.name,
                "group": group["group"] or None,
                "group_rows": group["rows"],
            }
            figures = {key: summary[key] for key in ("mean", "deviation", "rounded_to")}
            yield blank | {"line": "values"} | _csv_count(summary, "count", group) | figures
            for level, records in column.levels.items():
                yield blank | {"line": "level", "level": level} | _csv_count(records[at], "count", group)
            yield blank | {"line": "missing"} | _csv_count(summary, "missing", group)


def _csv_count(record: Record, key: str, group: Record) -> Record:
    count = record[key]
    return {
        "count": count,
        "count_low": record[f"{key}_low"],
        "count_high": record[f"{key}_high"],
        "percent": None if count is None else 100 * count / group["rows"],
    }


def as_grid(result: Result) -> Grid:
    lines, omitted = _shown_lines(result)
    headings = ["\n".join(_heading(group)) for group in result.tables["groups"]]
    rows = [[line.label, *(" ".join(cell).strip() for cell in line.cells)] for line in lines]
    return Grid("columns", "First table", ["", *headings], rows, omitted)


def as_text(result: Result, width: int) -> list[str]:
    """Return the table between rules, and its notes. Groups that do not fit the width go on below."""
    lines, omitted = _shown_lines(result)
    text: list[str] = []
    for panel in _panels(result.tables["groups"], lines, width):
        rule = "─" * cell_len(panel[0])
        if text:
            text.append("")
        text += [rule, *panel[:2], rule, *panel[2:], rule]
    if omitted:
        text.append(omitted)
    for note in closing_lines(result):
        text += textwrap.wrap(note, min(width, _PROSE_WIDTH))
    return [printable(line.rstrip()) for line in text]


def _panels(groups: Sequence[Record], lines: Sequence[_Line], width: int) -> list[list[str]]:
    """Set as many groups side by side as fit. Each panel has the labels, and two lines of headings."""
    labels = ["", "", *(line.label for line in lines)]
    widest = max(map(cell_len, labels))
    labels = [label + " " * (widest - cell_len(label)) for label in labels]
    panels: list[list[str]] = []
    for at, group in enumerate(groups):
        strip = _strip(_heading(group), [line.cells[at] for line in lines])
        if not panels or cell_len(panels[-1][0] + _GAP + strip[0]) > width:
            panels.append(labels)
        panels[-1] = [left + _GAP + right for left, right in zip(panels[-1], strip, strict=True)]
    return panels


def _heading(group: Record) -> tuple[str, str]:
    return group["label"], f"(n = {group['rows']:,})"


def _strip(heading: Sequence[str], cells: Sequence[_Cell]) -> list[str]:
    """Return a group's lines, centred to one width, with the figures aligned at their brackets."""
    left = max((len(cell.figure) for cell in cells), default=0)
    right = max((len(cell.bracket) for cell in cells), default=0)
    lines = [*heading, *(f"{cell.figure:>{left}} {cell.bracket:<{right}}" for cell in cells)]
    width = max(map(cell_len, lines))
    centred = []
    for line in lines:
        spare = width - cell_len(line)
        centred.append(" " * (spare - spare // 2) + line + " " * (spare // 2))
    return centred


def _columns(result: Result) -> list[_Column]:
    summaries: dict[str, list[Record]] = defaultdict(list)
    for record in result.tables["columns"]:
        summaries[record["column"]].append(record)
    levels: dict[str, dict[str, list[Record]]] = defaultdict(dict)
    for record in result.tables["levels"]:
        levels[record["column"]].setdefault(record["level"], []).append(record)
    return [_Column(name, records, levels[name]) for name, records in summaries.items()]


def _shown_lines(result: Result) -> tuple[list[_Line], str]:
    """Return the lines of the columns that are shown, and a remark on any others."""
    columns = _columns(result)
    lines = [line for column in columns[:_MOST_COLUMNS] for line in _lines(column, result.tables["groups"])]
    more = len(columns) - _MOST_COLUMNS
    return lines, f"… and {more:,} more columns in table.csv" if more > 0 else ""


def _lines(column: _Column, groups: Sequence[Record]) -> Iterator[_Line]:
    def counted(label: str, records: Sequence[Record], key: str) -> _Line:
        cells = [
            _count_cell(record, key, group["rows"]) for record, group in zip(records, groups, strict=True)
        ]
        return _Line(_INDENT + label, cells)

    overall = column.summaries[0]
    if overall["categorical"]:
        yield _Line(f"{column.name}, n (%)", [_Cell()] * len(groups))
        for level, records in column.levels.items():
            yield counted(level, records, "count")
    else:
        yield _Line(f"{column.name}, mean (SD)", [_mean_cell(it, overall) for it in column.summaries])
    if overall["missing"] != 0:
        yield counted(
            "(missing)" if overall["categorical"] else "missing, n (%)", column.summaries, "missing"
        )


def _count_cell(record: Record, key: str, group_rows: int) -> _Cell:
    count = record[key]
    if count is None:
        low, high = record[f"{key}_low"], record[f"{key}_high"]
        return _Cell(f"{low:,}–{high:,}")
    percent = f"{100 * count / group_rows:.1f}"
    if 0 < count < group_rows:
        percent = {"0.0": "<0.1", "100.0": ">99.9"}.get(percent, percent)
    return _Cell(f"{count:,}", f"({percent})")


def _mean_cell(summary: Record, overall: Record) -> _Cell:
    """Round a mean and its deviation to the same place in every group.

    That is the second digit of the overall deviation, and at least one decimal if that is under 100.
    """
    mean = summary["mean"]
    deviation = summary["deviation"]
    if mean is None:
        return _Cell(_NO_VALUE if summary["count"] == 0 else WITHHELD)
    scale = overall["deviation"] or abs(mean) or 1.0
    decimals = max(1 - math.floor(math.log10(scale)), 1 if scale < 100 else 0)
    if summary["rounded_to"]:
        decimals = min(decimals, max(-round(math.log10(summary["rounded_to"])), 0))
    is_usual_size = 1e-5 < scale < 1e12 and abs(mean) < 1e15
    form = f"z,.{decimals}f" if is_usual_size else ".3g"
    return _Cell(f"{mean:{form}}", "" if deviation is None else f"({deviation:{form}})")
