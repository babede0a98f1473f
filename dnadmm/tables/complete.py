"""From every row of the chosen columns to the data set: complete rows, and targets that suit the loss."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.dataset import Categorical, Column, Dataset, Sparse, Variety, missing_rows
from dnadmm.limits import MAX_LEVELS, MAX_NAME_LENGTH
from dnadmm.mappings import missing_flag, recode_flag
from dnadmm.names import listing, lookalikes
from dnadmm.study import Study
from dnadmm.tables.classes import Labels, classes
from dnadmm.tables.file import File, quoted
from dnadmm.tables.selection import Selection
from dnadmm.tables.source import Source

MANY_LEFT_OUT = 0.1  # the share of rows from which a warning is due


def read_dataset(file: File, source: Source, study: Study, chosen: Selection) -> Dataset:
    rows = source.read(chosen.numeric, chosen.categorical, chosen.targets)
    keep = _complete(file, {source.names[at]: column for at, column in rows.columns.items()}, len(rows.lines))
    columns, lines = rows.columns, rows.lines[keep]
    if not keep.all():
        renumbered = np.cumsum(keep) - 1
        columns = {at: _kept(column, keep, renumbered) for at, column in columns.items()}
    for at, expected in chosen.categorical.items():
        column = columns[at]
        assert isinstance(column, Categorical)
        if expected.declared:
            columns[at] = _check_declared(file, source, at, column, len(expected.levels), lines)
        elif expected.role == "feature" or not study.positive:
            _check_levels(file, source.names[at], column)
    features = {source.names[at]: columns[at] for at in chosen.features}
    identifiers = tuple(source.names[at] for at in chosen.categorical if _identifies(columns[at]))
    targets, labels = {}, Labels()
    for at in chosen.targets:
        name, column = source.names[at], columns[at]
        if isinstance(column, Categorical):
            column, labels = classes(file, name, column, study.positive)
        elif isinstance(column, np.ndarray) and (invalid := study.family.invalid(column)).any():
            row, flaw, rule = invalid.argmax(), study.family.flaw, f"the {study.family.name} loss allows none"
            raise file.error(
                f"{column[row]:g} is {flaw}, and {rule}: correct it, or give "
                f"{missing_flag(name, f'{column[row]:.15g}')} if it stands for no value",
                f"{source.unit} {lines[row]}, column {quoted(name)}",
                public=f"its target has a {flaw} value, and {rule}",
            )
        targets[name] = column
    left_out, notes = len(keep) - len(lines), tuple(file.notes)
    return Dataset(features, targets, left_out, source.indexed, chosen.undropped, *labels, notes, identifiers)


def _identifies(column: Column) -> bool:
    """In the file, or in the rows that are left: ids may hide among copies of a code for no value."""
    if not isinstance(column, Categorical):
        return False
    if column.declared:  # by an organiser who has guessed them
        return Variety(len(np.unique(column.codes)), len(column)).identifies
    return column.in_file.identifies or Variety(len(column.levels), len(column)).identifies


def _complete(file: File, columns: dict[str, Column], rows: int) -> NDArray[np.bool_]:
    keep, counts = np.ones(rows, dtype=bool), {}
    for name, column in columns.items():
        gaps = missing_rows(column)
        if len(gaps):
            keep[gaps], counts[name] = False, len(gaps)
    worst = sorted(counts, key=counts.__getitem__, reverse=True)[:5]
    blame = ", ".join(f"{quoted(name)} ({counts[name]:,})" for name in worst)
    advice = f"Most values are missing from {blame}. --drop or --features leaves a column out instead"
    if not keep.any():
        problem = f"none of its {rows:,} rows is complete. {advice}" if rows else "it has no rows"
        raise file.error(problem, public="its file has no complete rows")
    if (left_out := rows - int(keep.sum())) >= MANY_LEFT_OUT * rows:
        file.warn(f"{left_out:,} of {rows:,} rows are incomplete and left out. {advice}")
    return keep


def _kept(column: Column, keep: NDArray[np.bool_], renumbered: NDArray[np.intp]) -> Column:
    length = int(renumbered[-1]) + 1
    if isinstance(column, Sparse):
        stays = keep[column.rows]
        return Sparse(length, renumbered[column.rows[stays]], column.values[stays])
    if isinstance(column, Categorical):
        return column[keep]
    column[:length] = column[keep]  # in place, so that the table is never held twice
    return column[:length]


def _check_declared(
    file: File, source: Source, at: int, column: Categorical, count: int, lines: NDArray[np.intp]
) -> Categorical:
    """The first `count` levels are the study's. Others that only incomplete rows had do no harm."""
    for row in np.flatnonzero(column.codes >= count)[:1]:
        name, level = source.names[at], column.levels[column.codes[row]]
        listed = listing(list(map(quoted, column.levels[:count])))
        raise file.error(
            f"{quoted(level)} is not one of the study's levels, {listed}. "
            f"If it is this site's code for one, give {recode_flag(name, level, 'LEVEL')}. "
            f"If it stands for no value, give {missing_flag(name, level)}",
            f"{source.unit} {lines[row]}, column {quoted(name)}",
            public=f"its column {name!r} has a level that --levels does not list",
        )
    return replace(column, levels=column.levels[:count], written={}, strict=frozenset())


def _check_levels(file: File, name: str, column: Categorical) -> None:
    where = f"column {quoted(name)}"
    if len(column.levels) > MAX_LEVELS:
        raise file.error(
            f"{len(column.levels):,} levels, and the limit is {MAX_LEVELS:,}: merge some, or --drop it",
            where,
            public=f"a categorical column of its file has over {MAX_LEVELS:,} levels",
        )
    if len(longest := max((*column.levels, *column.written.values()), key=len)) > MAX_NAME_LENGTH:
        raise file.error(f"{quoted(longest)} is over {MAX_NAME_LENGTH} characters: shorten it", where)
    for one, other in lookalikes(column.levels)[:1]:
        advice = f"if they are one, give {recode_flag(name, other, one)}"
        file.warn(f"in {where}, {quoted(one)} and {quoted(other)} are two levels: {advice}")
