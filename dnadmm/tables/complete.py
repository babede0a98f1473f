"""From every row of the chosen columns to the data set: complete rows, and targets that suit the loss."""

import numpy as np
from numpy.typing import NDArray

from dnadmm.dataset import Categorical, Column, Dataset, Sparse, missing_rows
from dnadmm.limits import MAX_LEVELS, MAX_NAME_LENGTH
from dnadmm.names import level_name, sorted_levels
from dnadmm.study import Study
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
    features = {source.names[at]: columns[at] for at in chosen.features}
    for name, column in features.items():
        if isinstance(column, Categorical):
            _check_levels(file, name, column)
    targets, unseen = {}, tuple[str, ...]()
    for at in chosen.targets:
        name, column = source.names[at], columns[at]
        if isinstance(column, Categorical):
            unseen = tuple(label for label in study.positive if level_name(label) not in column.levels)
            column = _classes(file, name, column, study.positive)
        elif isinstance(column, np.ndarray) and (invalid := study.family.invalid(column)).any():
            row, flaw, rule = invalid.argmax(), study.family.flaw, f"the {study.family.name} loss allows none"
            raise file.error(
                f"{column[row]:g} is {flaw}, and {rule}: correct it, or add it to --missing",
                f"{source.unit} {lines[row]}, column {quoted(name)}",
                public=f"its target has a {flaw} value, and {rule}",
            )
        targets[name] = column
    return Dataset(features, targets, len(keep) - len(lines), source.indexed, chosen.undropped, unseen)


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
        # A level that occurs only in rows left out is not disclosed, and may have decided the order.
        codes = column.codes[keep]
        levels = sorted_levels(column.levels[code] for code in np.unique(codes))
        position = {level: at for at, level in enumerate(levels)}
        return Categorical(levels, np.array([position.get(level, -1) for level in column.levels])[codes])
    column[:length] = column[keep]  # in place, so that the table is never held twice
    return column[:length]


def _check_levels(file: File, name: str, column: Categorical) -> None:
    where = f"column {quoted(name)}"
    if len(column.levels) > MAX_LEVELS:
        raise file.error(
            f"{len(column.levels):,} levels, and the limit is {MAX_LEVELS:,}: merge some, or --drop it",
            where,
            public=f"a categorical column of its file has over {MAX_LEVELS:,} levels",
        )
    if len(longest := max(column.levels, key=len)) > MAX_NAME_LENGTH:
        raise file.error(f"{quoted(longest)} is over {MAX_NAME_LENGTH} characters: shorten it", where)
    spellings: dict[str, str] = {}
    for level in column.levels:
        if (other := spellings.setdefault(level.casefold(), level)) != level:
            file.warn(f"in {where}, {quoted(other)} and {quoted(level)} are two levels: letter case counts")
            break


def _classes(file: File, name: str, column: Categorical, positive: tuple[str, ...]) -> Column:
    where = f"column {quoted(name)}"
    shown = ", ".join(map(quoted, column.levels[:6])) + (", ..." if len(column.levels) > 6 else "")
    if not positive:
        if len(column.levels) > 2:
            raise file.error(
                f"logistic loss needs two classes, not {shown}: name those that count as 1 with --positive",
                where,
                public="its target has more than two classes, which needs --positive",
            )
        if {level.casefold() for level in column.levels} in ({"-1", "0"}, {"-1", "false"}):
            raise file.error(
                f"{shown} both usually mean no: name the label that counts as 1 with --positive",
                where,
                public="its target's two labels both usually mean no, which needs --positive",
            )
        _check_levels(file, name, column)
        return column
    labels = {level_name(label) for label in positive}
    folded = {label.casefold() for label in labels}
    for level in column.levels:
        if level not in labels and level.casefold() in folded:
            raise file.error(
                f"{quoted(level)} differs from a --positive label only in letter case: add it, or correct it",
                where,
                public="its target spells a --positive label in another letter case",
            )
    counts = np.array([level in labels for level in column.levels], dtype=float)
    if not counts.any():
        file.warn(f"no row has a --positive label, so all count as 0: {where} holds {shown}")
    return counts[column.codes]
