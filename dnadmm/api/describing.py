"""The first table of a paper, from rows in memory."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dnadmm.analyses.runner import SiteTask
from dnadmm.analyses.simulator import Simulator
from dnadmm.analyses.table_one.document import Description
from dnadmm.api.failures import in_python_terms, python_errors
from dnadmm.api.first_table import FirstTable
from dnadmm.api.inputs import Inputs
from dnadmm.api.options import categorical_in, study_of
from dnadmm.api.rows import read_columns
from dnadmm.api.sites import SiteLabels
from dnadmm.base.columns import rows_of
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MIN_COUNT
from dnadmm.base.names import column_key, listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.frame import described_rows, features_of, unmatched_texts
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.study import Study
from dnadmm.study.formula.values import RowError


def describe(
    X: Any,
    *,
    sites: Any = None,
    by: str | None = None,
    features: Sequence[str] = (),
    drop: Sequence[str] = (),
    categorical: Sequence[str] = (),
    levels: Mapping[str, Sequence[Any]] | None = None,
    where: str | None = None,
    masked: bool = False,
    min_count: int = MIN_COUNT,
) -> FirstTable:
    """Pooled counts, missing values, means and deviations of a data frame or an array.

    `sites` has a label for each row, as for an estimator. The other arguments are the options of
    `dnadmm describe`. The columns of an array are named `x0`, `x1` and so on.
    """
    with python_errors():
        if not isinstance(min_count, int | np.integer) or min_count < 1:
            raise InputError(f"min_count should be a whole number from 1, not {min_count!r}")
        inputs = Inputs(X)
        inputs.positions(inputs.names or [])
        owners, names = SiteLabels.of(sites, inputs.rows), inputs.titles
        columns = {"features": features, "drop": drop, "categorical": categorical, "levels": levels or {}}
        study = study_of({"describe": True, "by": by, "where": where, "masked": masked, **columns})
        levelled = {*categorical_in(study, names), *inputs.typed_categorical()}
        study = study.model_copy(update={"categorical": tuple(names[at] for at in sorted(levelled))})
        tasks = {name: SiteTask(rows, int(min_count)) for name, rows in _deal(study, inputs, owners).items()}
        description = Simulator(study, tasks).run_to(Description)
    return FirstTable(description)


def _deal(study: Study, inputs: Inputs, owners: SiteLabels) -> dict[str, Dataset]:
    names = {column_key(name): name for name in inputs.titles}
    if lacking := [repr(name) for name in study.columns if column_key(name) not in names]:
        raise InputError(f"X has no column {listing(lacking)}: its columns are {listing(inputs.titles)}")
    chosen = set(map(column_key, study.chosen)) or names.keys() - map(column_key, study.drop)
    spec = ModelSpec.of(study, [], [name for key, name in names.items() if key in chosen])
    columns = read_columns(spec, inputs, inputs.titles, spec.inputs)
    for warning in unmatched_texts(spec, columns):
        warnings.warn(in_python_terms(warning), stacklevel=3)
    positions = np.arange(inputs.rows)
    try:
        wanted = described_rows(spec, columns, inputs.rows)
        positions = positions[keep := wanted == 1]
        features = features_of(spec, rows_of(columns, keep), len(positions))
    except RowError as error:
        raise InputError(f"X, position {positions[error.row]}: {error}") from None
    parts = owners.deal(Dataset.to_predict(len(positions), features), keep)
    left_out = np.bincount(owners.of_row[np.isnan(wanted)], minlength=len(parts)).tolist()
    return {name: replace(parts[name], left_out=rows) for name, rows in zip(parts, left_out, strict=True)}
