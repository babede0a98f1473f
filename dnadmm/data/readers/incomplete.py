"""From every row of the chosen columns to the rows that a study describes, missing values and all."""

from dataclasses import replace

import numpy as np

from dnadmm.base.columns import rows_of
from dnadmm.base.errors import TOO_FEW_ROWS
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.frame import described_rows, features_of, unmatched_texts
from dnadmm.data.readers.complete import settle_levels
from dnadmm.data.readers.file import File, quoted
from dnadmm.data.readers.selection import Selection
from dnadmm.data.readers.source import Source
from dnadmm.study.formula.values import RowError


def read_to_describe(file: File, source: Source, chosen: Selection) -> Dataset:
    read, recipe = source.read(chosen.numeric, chosen.categorical), chosen.recipe
    columns, lines = {name.key: read.columns[at] for at, name in chosen.names.items()}, read.lines
    for warning in unmatched_texts(recipe, columns):
        file.warn(warning)
    try:
        wanted = described_rows(recipe, columns, len(lines))
        if not (keep := wanted == 1).any():
            needs = ["meets --where"] * bool(recipe.where) + ["has a value for --by"] * bool(recipe.study.by)
            problem = f"no row {' and '.join(needs)}" if needs and len(lines) else "it has no rows"
            raise file.error(problem, public=TOO_FEW_ROWS)
        columns, lines = rows_of(columns, keep, in_place=True), lines[keep]
        identifiers = settle_levels(file, chosen, columns)
        features = features_of(recipe, columns, len(lines))
    except RowError as error:
        column = f", column {quoted(error.column)}" if error.column else ""
        raise file.error(str(error), f"{source.unit} {lines[error.row]}{column}", error.public) from None
    return replace(
        Dataset.to_predict(len(lines), features),
        left_out=int(np.isnan(wanted).sum()),
        indexed=source.indexed,
        undropped=chosen.undropped,
        notes=tuple(file.notes),
        identifiers=identifiers,
        origin=chosen.origin(file, source, lines),
    )
