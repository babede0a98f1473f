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
from dnadmm.api.options import study_of, with_categorical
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
    """Make the first table of a data frame or an array: pooled counts, missing values, means and deviations.

    `sites` has a label for each row, as for an estimator. The other arguments are the options of
    `dnadmm describe`. The columns of an array are named `x0`, `x1` and so on.
    """
    with python_errors():
        if not isinstance(min_count, int | np.integer) or min_count < 1:
            raise InputError(f"min_count should be a whole number from 1, not {min_count!r}")
        inputs = Inputs(X)
        inputs.check_names_differ()
        site_labels = SiteLabels.of(sites, inputs.rows)
        study = study_of(
            {
                "describe": True,
                "by": by,
                "where": where,
                "masked": masked,
                "features": features,
                "drop": drop,
                "categorical": categorical,
                "levels": levels or {},
            }
        )
        study = with_categorical(study, inputs.study_names, inputs.typed_categorical())
        datasets = _site_datasets(study, inputs, site_labels)
        tasks = {name: SiteTask(dataset, int(min_count)) for name, dataset in datasets.items()}
        description = Simulator(study, tasks).run_to(Description)
    return FirstTable(description, in_memory=True)


def _site_datasets(study: Study, inputs: Inputs, site_labels: SiteLabels) -> dict[str, Dataset]:
    """Read the rows and columns that the study describes, and split them between the sites."""
    spec = ModelSpec.of(study, [], _described_columns(study, inputs.study_names))
    columns = read_columns(spec, inputs, spec.inputs)
    for warning in unmatched_texts(spec, columns):
        warnings.warn(in_python_terms(warning), stacklevel=3)

    positions = np.arange(inputs.rows)  # in X, of the rows that are still in use
    try:
        wanted = described_rows(spec, columns, inputs.rows)
        kept = wanted == 1
        positions = positions[kept]
        features = features_of(spec, rows_of(columns, kept), len(positions))
    except RowError as error:
        raise InputError(f"X, position {positions[error.row]}: {error}") from None

    datasets = site_labels.split(Dataset.to_predict(len(positions), features), kept)
    lacks_value = np.isnan(wanted)
    left_out = np.bincount(site_labels.site_of_row[lacks_value], minlength=len(datasets)).tolist()
    return {
        name: replace(datasets[name], left_out=rows) for name, rows in zip(datasets, left_out, strict=True)
    }


def _described_columns(study: Study, names: Sequence[str]) -> list[str]:
    """Choose among X's columns those that the study lists, or else all that it does not drop."""
    by_key = {column_key(name): name for name in names}
    if lacking := [repr(name) for name in study.columns if column_key(name) not in by_key]:
        raise InputError(f"X has no column {listing(lacking)}: its columns are {listing(names)}")
    if study.chosen:
        keys = set(map(column_key, study.chosen))
    else:
        keys = set(by_key) - set(map(column_key, study.drop))
    return [name for key, name in by_key.items() if key in keys]
