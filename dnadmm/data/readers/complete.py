"""From every row of the chosen columns to the data set: complete rows, and targets that suit the loss."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column, Variety, missing_rows, rows_of
from dnadmm.base.errors import TOO_FEW_ROWS
from dnadmm.base.limits import MAX_LEVELS, MAX_NAME_LENGTH
from dnadmm.base.names import listing, lookalikes
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.frame import dataset_of, unmatched_texts, wanted_rows
from dnadmm.data.design.recipe import Recipe
from dnadmm.data.readers.classes import Labels, classes, is_proportion
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.selection import Selection
from dnadmm.data.readers.source import Source
from dnadmm.study import Study
from dnadmm.study.column_options import missing_flag, recode_flag
from dnadmm.study.formula.values import DATE, RowError, evaluate

MANY_LEFT_OUT = 0.1  # the share of rows from which a warning is due

_LEAVE_COLUMN_OUT = "--drop or --features leaves a column out instead"


def read_dataset(file: File, source: Source, study: Study, chosen: Selection) -> Dataset:
    read, recipe = source.read(chosen.numeric, chosen.categorical, chosen.targets), chosen.recipe
    columns, lines = {name.key: read.columns[at] for at, name in chosen.names.items()}, read.lines
    for warning in unmatched_texts(recipe, columns):
        file.warn(warning)
    try:
        wanted = wanted_rows(recipe, columns, len(lines))
        keep = _complete(file, recipe, columns, wanted)
        columns, lines = rows_of(columns, keep, in_place=True), lines[keep]
        identifiers = settle_levels(file, chosen, columns)
        given, labels = _targets(file, chosen, columns)
        dataset = dataset_of(recipe, columns, len(lines), given)
    except RowError as error:
        column = f", column {quoted(error.column)}" if error.column else ""
        raise file.error(str(error), f"{source.unit} {lines[error.row]}{column}", error.public) from None
    if len(negative := dataset.negative_times):
        file.warn(
            f"the survival time ({recipe.extras['stop']}) is negative in {len(negative):,} of {len(lines):,} "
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


def settle_levels(file: File, chosen: Selection, columns: dict[str, Column]) -> tuple[str, ...]:
    """Gives the identifiers. To compare one with text singles a row out, as listing its levels would."""
    recipe, identifiers = chosen.recipe, []
    factors, labels = set(recipe.factors.values()), recipe.labels
    compared = {name for name, text in recipe.texts() if not DATE.fullmatch(text)}
    for at, expected in chosen.categorical.items():
        name = chosen.names[at]
        column = columns[name.key]
        assert isinstance(column, Categorical)
        is_label = name == labels and not is_proportion(column, recipe.study)
        if expected.declared:
            columns[name.key] = _check_declared(name.name, column, len(expected.levels))
        elif name.key in factors or (is_label and not recipe.study.positive):
            _check_levels(file, name.name, column)
        if (name.key in factors or is_label or name in compared) and _identifies(column):
            identifiers.append(name.name)
    return tuple(identifiers)


def _targets(file: File, chosen: Selection, columns: dict[str, Column]) -> tuple[list[Column], Labels]:
    """The classes, if the response is labels. Other responses are left to the recipe."""
    recipe, family = chosen.recipe, chosen.recipe.study.family
    if recipe.labels and isinstance(column := columns[recipe.labels.key], Categorical):
        if is_proportion(column, recipe.study):
            return [], Labels()
        made, labels = classes(file, recipe.labels.name, column, recipe.study)
        return [made], labels
    for name in (chosen.names[at] for at in chosen.targets if not family.timed):
        y = evaluate(name, columns, len(columns[name.key]))
        for row in np.flatnonzero(family.invalid(y))[:1]:
            rule = f"the {family.name} loss allows none"
            raise RowError(
                int(row),
                f"{y[row]:g} is {family.flaw}, and {rule}: correct it, or give "
                f"{missing_flag(name.name, f'{y[row]:.15g}')} if it stands for no value",
                public=f"its target has a {family.flaw} value, and {rule}",
                column=name.name,
            )
    return [], Labels()


def _identifies(column: Column) -> bool:
    """In the file, or in the rows that are left: ids may hide among copies of a code for no value."""
    if not isinstance(column, Categorical):
        return False
    codes = column.codes[column.codes >= 0]
    if column.declared:  # by an organiser who has guessed them
        return Variety(len(np.unique(codes)), len(codes)).identifies
    return column.in_file.identifies or Variety(len(column.levels), len(codes)).identifies


def _complete(file: File, recipe: Recipe, columns: dict[str, Column], wanted: Floats) -> NDArray[np.bool_]:
    """A row for which the filter lacks a value counts as incomplete."""
    keep: NDArray[np.bool_] = wanted == 1
    counts, needed = {}, set(recipe.needed if recipe.where else ())
    for name in recipe.inputs:
        if len(gaps := missing_rows(columns[name.key])):
            only_filters = recipe.where and name not in needed
            gaps = gaps[np.isnan(wanted[gaps]) if only_filters else wanted[gaps] != 0]
            keep[gaps], counts[name.name] = False, len(gaps)
    worst = sorted(filter(counts.get, counts), key=counts.__getitem__, reverse=True)[:5]
    blame = ", ".join(f"{quoted(name)} ({counts[name]:,})" for name in worst)
    remedy = "A formula without it keeps them" if recipe.study.formula else _LEAVE_COLUMN_OUT
    advice, rows = f"Most values are missing from {blame}. {remedy}", int((wanted != 0).sum())
    if len(wanted) and not rows:
        problem = "no row meets --where" if recipe.where else "every row has a weight of zero, or no trials"
        raise file.error(problem, public=TOO_FEW_ROWS)
    if not keep.any():
        problem = f"none of its {rows:,} rows is complete. {advice}" if rows else "it has no rows"
        raise file.error(problem, public=TOO_FEW_ROWS if recipe.where else "its file has no complete rows")
    if (left_out := rows - int(keep.sum())) >= MANY_LEFT_OUT * rows:
        file.warn(f"{left_out:,} of {rows:,} rows are incomplete and left out. {advice}")
    return keep


def _check_declared(name: str, column: Categorical, count: int) -> Categorical:
    """The first `count` levels are the study's. Others that only rows left out had do no harm."""
    for row in np.flatnonzero(column.codes >= count)[:1]:
        level, listed = column.levels[column.codes[row]], listing(list(map(quoted, column.levels[:count])))
        raise RowError(
            int(row),
            f"{quoted(level)} is not one of the study's levels, {listed}. "
            f"If it is this site's code for one, give {recode_flag(name, level, 'LEVEL')}. "
            f"If it stands for no value, give {missing_flag(name, level)}",
            public=f"its column {name!r} has a level that --levels does not list",
            column=name,
        )
    return replace(column, levels=column.levels[:count], written={}, strict=frozenset())


def _check_levels(file: File, name: str, column: Categorical) -> None:
    where = f"column {quoted(name)}"
    if len(column.levels) > MAX_LEVELS:
        raise file.error(
            f"{len(column.levels):,} levels, and the limit is {MAX_LEVELS:,}: merge some, or --drop it",
            where,
            file.naming(name, f"a categorical column of its file has over {MAX_LEVELS:,} levels"),
        )
    if len(longest := max((*column.levels, *column.written.values()), key=len, default="")) > MAX_NAME_LENGTH:
        raise file.error(f"{quoted(longest)} is over {MAX_NAME_LENGTH} characters: shorten it", where)
    for one, other in lookalikes(column.levels)[:1]:
        advice = f"if they are one, give {recode_flag(name, other, one)}"
        file.warn(f"in {where}, {quoted(one)} and {quoted(other)} are two levels: {advice}")
