"""This module makes the data set of a study that describes its rows, missing values and all."""

from dataclasses import replace

import numpy as np

from dnadmm.base.columns import rows_of
from dnadmm.base.errors import TOO_FEW_ROWS
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.frame import described_rows, features_of, unmatched_texts
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.data.readers.datasets.for_fitting import located_error, settle_levels
from dnadmm.data.readers.datasets.selection import ColumnSelection
from dnadmm.data.readers.file import File
from dnadmm.data.readers.source import ColumnSource
from dnadmm.study.formula.values import RowError


def read_to_describe(file: File, source: ColumnSource, chosen: ColumnSelection) -> Dataset:
    """Make a data set of the chosen columns, in the rows that meet --where and have a value for --by."""
    spec = chosen.spec
    parsed = source.read(chosen.numeric, chosen.categorical)
    columns = {name.key: parsed.columns[at] for at, name in chosen.names.items()}
    lines = parsed.lines
    for warning in unmatched_texts(spec, columns):
        file.warn(warning)
    try:
        wanted = described_rows(spec, columns, len(lines))
        keep = wanted == 1
        if not keep.any():
            raise file.error(_why_no_rows(spec, len(lines)), public=TOO_FEW_ROWS)
        columns = rows_of(columns, keep, in_place=True)
        lines = lines[keep]
        identifiers = settle_levels(file, chosen, columns)
        features = features_of(spec, columns, len(lines))
    except RowError as error:
        raise located_error(file, error, f"{source.unit} {lines[error.row]}") from None
    return replace(
        Dataset.to_predict(len(lines), features),
        left_out=int(np.isnan(wanted).sum()),
        indexed=source.indexed,
        undropped=chosen.undropped,
        notes=tuple(file.notes),
        identifiers=identifiers,
        origin=chosen.origin(file, source, lines),
    )


def _why_no_rows(spec: ModelSpec, rows_in_file: int) -> str:
    """Name the conditions that no row meets, or say that the file has no rows at all."""
    conditions = []
    if spec.where:
        conditions.append("meets --where")
    if spec.study.by:
        conditions.append("has a value for --by")
    if conditions and rows_in_file:
        return f"no row {' and '.join(conditions)}"
    return "it has no rows"
