"""This module makes the data set for a fit: the complete rows, with targets that suit the loss."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column, LevelCount, missing_rows, rows_of
from dnadmm.base.errors import TOO_FEW_ROWS, InputError
from dnadmm.base.limits import MAX_LEVELS, MAX_NAME_LENGTH
from dnadmm.base.names import listing, lookalikes
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.frame import dataset_of, unmatched_texts, wanted_rows
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.data.readers.datasets.classes import ClassLabels, is_proportion, target_classes
from dnadmm.data.readers.datasets.selection import ColumnSelection
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.source import ColumnSource
from dnadmm.study import Study
from dnadmm.study.column_options import missing_flag, recode_flag
from dnadmm.study.formula.tree import Name
from dnadmm.study.formula.values import DATE, RowError, evaluate

MANY_LEFT_OUT = 0.1  # the share of rows from which a warning is due

_MOST_BLAMED = 5  # columns that a message names for their missing values
_LEAVE_COLUMN_OUT = "--drop or --features leaves a column out instead"


def read_dataset(file: File, source: ColumnSource, study: Study, chosen: ColumnSelection) -> Dataset:
    """Read the chosen columns, and make a data set of the complete rows that the study wants."""
    spec = chosen.spec
    parsed = source.read(chosen.numeric, chosen.categorical, chosen.targets)
    columns = {name.key: parsed.columns[at] for at, name in chosen.names.items()}
    lines = parsed.lines
    for warning in unmatched_texts(spec, columns):
        file.warn(warning)
    try:
        wanted = wanted_rows(spec, columns, len(lines))
        keep = _complete_rows(file, spec, columns, wanted)
        columns = rows_of(columns, keep, in_place=True)
        lines = lines[keep]
        identifiers = settle_levels(file, chosen, columns)
        given, labels = _class_targets(file, chosen, columns)
        dataset = dataset_of(spec, columns, len(lines), given)
    except RowError as error:
        raise located_error(file, error, f"{source.unit} {lines[error.row]}") from None
    negative = dataset.negative_times
    if len(negative):
        file.warn(
            f"the survival time ({spec.extras['stop']}) is negative in {len(negative):,} of {len(lines):,} "
            f"rows, first in {source.unit} {lines[negative[0]]}. Unless time is meant to begin before zero, "
            "correct those rows, or name a code for no value in --missing"
        )
    return replace(
        dataset,
        left_out=int((wanted != 0).sum()) - len(lines),
        indexed=source.indexed,
        undropped=chosen.undropped,
        unseen_labels=labels.unseen,
        labelled=labels.labelled or dataset.labelled,
        class_scheme=labels.class_scheme,
        notes=tuple(file.notes),
        identifiers=identifiers,
        origin=chosen.origin(file, source, lines),
    )


def located_error(file: File, error: RowError, line: str) -> InputError:
    """Turn an error about a row into one that names the file, the `line`, and the column if it has one."""
    where = f"{line}, column {quoted(error.column)}" if error.column else line
    return file.error(str(error), where, error.public)


def settle_levels(file: File, chosen: ColumnSelection, columns: dict[str, Column]) -> tuple[str, ...]:
    """Check the levels of the categorical columns, and return the names of those that identify rows.

    A column with declared levels is replaced, in `columns`, by one that has only those. A column also counts
    as an identifier if it is only compared with text: that singles a row out, as listing its levels would.
    """
    spec = chosen.spec
    factors = set(spec.factors.values())
    labels = spec.labels
    compared = {name for name, text in spec.texts() if not DATE.fullmatch(text)}
    identifiers = []
    for at, expected in chosen.categorical.items():
        name = chosen.names[at]
        column = columns[name.key]
        assert isinstance(column, Categorical)
        is_label = name == labels and not is_proportion(column, spec.study)
        if expected.declared:
            columns[name.key] = _with_declared_levels(name.name, column, len(expected.levels))
        elif name.key in factors or (is_label and not spec.study.positive):
            _check_levels(file, name.name, column)
        if (name.key in factors or is_label or name in compared) and _identifies(column):
            identifiers.append(name.name)
    return tuple(identifiers)


def _class_targets(
    file: File, chosen: ColumnSelection, columns: dict[str, Column]
) -> tuple[list[Column], ClassLabels]:
    """Return the classes, if the response is labels. Other responses are checked, and left to the spec."""
    spec = chosen.spec
    if spec.labels:
        column = columns[spec.labels.key]
        if isinstance(column, Categorical):
            if is_proportion(column, spec.study):
                return [], ClassLabels()
            target, labels = target_classes(file, spec.labels.name, column, spec.study)
            return [target], labels
    if not spec.study.family.timed:
        for at in chosen.targets:
            _check_target_values(chosen.names[at], columns, spec.study)
    return [], ClassLabels()


def _check_target_values(name: Name, columns: dict[str, Column], study: Study) -> None:
    """Raise an error at the first value of a target that the study's loss does not allow."""
    family = study.family
    y = evaluate(name, columns, len(columns[name.key]))
    invalid = np.flatnonzero(family.invalid(y))
    if len(invalid):
        row = int(invalid[0])
        rule = f"the {family.name} loss allows none"
        flag = missing_flag(name.name, f"{y[row]:.15g}")
        raise RowError(
            row,
            f"{y[row]:g} is {family.invalid_adjective}, and {rule}: "
            f"correct it, or give {flag} if it stands for no value",
            public=f"its target has a {family.invalid_adjective} value, and {rule}",
            column=name.name,
        )


def _identifies(column: Column) -> bool:
    """Tell whether a column has about one level for each row, in the file or in the rows that are left.

    Both are looked at, since ids may hide among copies of a code for no value.
    """
    if not isinstance(column, Categorical):
        return False
    codes = column.codes[column.codes >= 0]
    if column.declared:  # by an organiser who has guessed them
        return LevelCount(len(np.unique(codes)), len(codes)).identifies
    return column.in_file.identifies or LevelCount(len(column.levels), len(codes)).identifies


def _complete_rows(
    file: File, spec: ModelSpec, columns: dict[str, Column], wanted: Floats
) -> NDArray[np.bool_]:
    """Mark the wanted rows that have every value that they need, and report it if few or none do.

    `wanted` is as `wanted_rows` returns it. A row for which the filter lacks a value counts as incomplete.
    """
    keep: NDArray[np.bool_] = wanted == 1
    needed = set(spec.needed if spec.where else ())
    missing_counts = {}
    for name in spec.inputs:
        gaps = missing_rows(columns[name.key])
        if not len(gaps):
            continue
        # A gap in a column that only the filter uses matters only where the filter could not decide.
        only_filters = spec.where and name not in needed
        matters = np.isnan(wanted[gaps]) if only_filters else wanted[gaps] != 0
        gaps = gaps[matters]
        keep[gaps] = False
        missing_counts[name.name] = len(gaps)

    advice = _advice_on_missing(spec, missing_counts)
    rows = int((wanted != 0).sum())
    if len(wanted) and not rows:
        problem = "no row meets --where" if spec.where else "every row has a weight of zero, or no trials"
        raise file.error(problem, public=TOO_FEW_ROWS)
    if not keep.any():
        problem = f"none of its {rows:,} rows is complete. {advice}" if rows else "it has no rows"
        raise file.error(problem, public=TOO_FEW_ROWS if spec.where else "its file has no complete rows")
    left_out = rows - int(keep.sum())
    if left_out >= MANY_LEFT_OUT * rows:
        file.warn(f"{left_out:,} of {rows:,} rows are incomplete and left out. {advice}")
    return keep


def _advice_on_missing(spec: ModelSpec, missing_counts: dict[str, int]) -> str:
    """Name the columns that lack the most values, and say how to keep their rows."""
    with_gaps = [name for name, count in missing_counts.items() if count]
    worst = sorted(with_gaps, key=lambda name: missing_counts[name], reverse=True)[:_MOST_BLAMED]
    listed = ", ".join(f"{quoted(name)} ({missing_counts[name]:,})" for name in worst)
    remedy = "A formula without it keeps them" if spec.study.formula else _LEAVE_COLUMN_OUT
    return f"Most values are missing from {listed}. {remedy}"


def _with_declared_levels(name: str, column: Categorical, count: int) -> Categorical:
    """Return the column with only its first `count` levels, which are the study's.

    A row with another level is an error. Levels that occurred only in rows that were left out do no harm.
    """
    undeclared = np.flatnonzero(column.codes >= count)
    if len(undeclared):
        row = int(undeclared[0])
        level = column.levels[column.codes[row]]
        listed = listing(list(map(quoted, column.levels[:count])))
        raise RowError(
            row,
            f"{quoted(level)} is not one of the study's levels, {listed}. "
            f"If it is this site's code for one, give {recode_flag(name, level, 'LEVEL')}. "
            f"If it stands for no value, give {missing_flag(name, level)}",
            public=f"its column {name!r} has a level that --levels does not list",
            column=name,
        )
    return replace(column, levels=column.levels[:count], written={}, strict=frozenset())


def _check_levels(file: File, name: str, column: Categorical) -> None:
    """Refuse a column with too many levels or too long a level, and warn of two levels that look alike."""
    where = f"column {quoted(name)}"
    if len(column.levels) > MAX_LEVELS:
        raise file.error(
            f"{len(column.levels):,} levels, and the limit is {MAX_LEVELS:,}: merge some, or --drop it",
            where,
            file.with_column_name(name, f"a categorical column of its file has over {MAX_LEVELS:,} levels"),
        )
    longest = max((*column.levels, *column.written.values()), key=len, default="")
    if len(longest) > MAX_NAME_LENGTH:
        raise file.error(f"{quoted(longest)} is over {MAX_NAME_LENGTH} characters: shorten it", where)
    if pairs := lookalikes(column.levels):
        one, other = pairs[0]
        advice = f"if they are one, give {recode_flag(name, other, one)}"
        file.warn(f"in {where}, {quoted(one)} and {quoted(other)} are two levels: {advice}")
