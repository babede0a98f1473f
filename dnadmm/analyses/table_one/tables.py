"""A first table as tidy tables, with the lines that explain it.

    groups     one record for all rows, whose `group` is "", and then one for each group
    columns    one for each column in each group
    levels     one for each level of a categorical column in each group

A count that is withheld is None, and lies between the keys that end in `_low` and `_high`.
"""

from collections.abc import Iterator

from dnadmm.analyses.result import Record, Result
from dnadmm.analyses.table_one.document import Description, Group, ShownCount, Summary
from dnadmm.base.names import listing, plural

WITHHELD = "*"

_MOST_LEVELS_IN_A_LABEL = 3


def table_result(table: Description, kind: str) -> Result:
    groups = [{"group": _name(it), "label": _label(table, it), "rows": it.rows} for it in table.groups]
    columns: list[Record] = []
    levels: list[Record] = []
    for column in table.columns:
        cells = list(zip(table.groups, column.groups, strict=True))
        columns += [_column_record(column.name, group, summary) for group, summary in cells]
        for level in column.groups[0].levels or ():
            levels += [_level_record(column.name, level, group, summary) for group, summary in cells]
    return Result(
        kind=kind,
        status=table.ending.status,
        reason=table.ending.reason,
        notes=table.notes,
        scalars={"rows": table.rows, "min_count": table.min_count, "rounds": table.rounds},
        summary=list(_explanations(table)),
        methods=f"Counts, means and standard deviations were pooled over {plural(len(table.sites), 'site')}.",
        tables={"groups": groups, "columns": columns, "levels": levels},
    )


def _name(group: Group) -> str:
    return " or ".join(group.levels)


def _label(table: Description, group: Group) -> str:
    if not group.levels:
        return "All"
    shown = group.levels
    if len(shown) > _MOST_LEVELS_IN_A_LABEL:
        shown = (*shown[:2], f"{len(shown) - 2} others")
    return f"{table.study.by} = {' or '.join(shown)}"


def _column_record(name: str, group: Group, summary: Summary) -> Record:
    return {
        "column": name,
        "group": _name(group),
        "categorical": summary.levels is not None,
        **_count_keys("count", summary.count),
        **_count_keys("missing", summary.missing),
        "mean": summary.mean,
        "deviation": summary.deviation,
        "rounded_to": summary.rounded_to,
    }


def _level_record(name: str, level: str, group: Group, summary: Summary) -> Record:
    count = (summary.levels or {})[level]
    return {
        "column": name,
        "level": level,
        "group": _name(group),
        **_count_keys("count", count),
        "percent": 100 * count / group.rows if isinstance(count, int) else None,
    }


def _count_keys(key: str, count: ShownCount) -> Record:
    if isinstance(count, int):
        return {key: count, f"{key}_low": count, f"{key}_high": count}
    low, high = count
    return {key: None, f"{key}_low": low, f"{key}_high": high}


def _explanations(table: Description) -> Iterator[str]:
    study = table.study
    names = [site.name for site in table.sites]
    where = f", where {study.where}" if study.where else ""
    yield f"{table.rows:,} rows at {plural(len(names), 'site')} ({listing(names)}){where}."
    if table.left_out != 0:
        yield _left_out(table)
    yield "Percentages are of all rows of the group. Means and standard deviations (SD) omit missing values."
    yield from _withholding(table)
    if len(names) > 1 and study.masked:
        yield "Masked run: one site saw the pooled counts in full, and none saw another's own."
    elif len(names) > 1:
        yield "Not masked: each site's own counts and means went in full to a neighbour."


def _left_out(table: Description) -> str:
    rows = f"{table.left_out:,}" if isinstance(table.left_out, int) else f"Fewer than {table.min_count:,}"
    lacking = []
    if table.study.by:
        lacking.append(f"in {table.study.by}")
    if table.study.where:
        lacking.append("that the condition needs")
    return f"{rows} more were left out for lack of a value {' or '.join(lacking)}."


def _withholding(table: Description) -> Iterator[str]:
    """Explain each way of withholding a figure that this table uses."""
    summaries = [summary for column in table.columns for summary in column.groups]
    counts = [count for it in summaries for count in (it.missing, *(it.levels or {}).values())]
    if not all(isinstance(count, int) for count in counts):
        yield (
            f"A range stands for a count under {table.min_count:,}, or for one that would give such a count "
            "away."
        )
    if any(summary.rounded_to for summary in summaries):
        yield "Where the number missing is a range, the mean and SD are rounded so as not to give it away."
    if any(it.levels is None and it.mean is None and it.count != 0 for it in summaries):
        yield f"{WITHHELD} Withheld: it rests on too few rows, or would give away a figure that does."
