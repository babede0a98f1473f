"""From the arguments of an estimator's `fit` to the rows that its study takes."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from dnadmm.api.inputs import Inputs, as_file, check_complete
from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column, rows_of
from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.frame import dataset_of, unmatched_texts, wanted_rows
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.data.readers.columns.codes import ExpectedLevels
from dnadmm.data.readers.datasets.classes import are_shares, is_proportion, target_classes
from dnadmm.study import Study
from dnadmm.study.formula.formula_and_filter import read_formula
from dnadmm.study.formula.tree import Call, Name, columns_in
from dnadmm.study.formula.values import RowError
from dnadmm.study.site_hint import site_hint


def response_options(formula: Any, targets: Sequence[str]) -> dict[str, Any]:
    """`targets` name the columns of y, if there is one. The left side of a formula may only name them too."""
    if not formula or not isinstance(formula, str):
        return {"target": list(targets)}
    if not targets:
        return {}
    if formula.lstrip().startswith("~"):
        names = tuple(map(Name.of, targets))
        return {"formula": f"{Call('cbind', names) if names[1:] else names[0]} {formula.lstrip()}"}
    responses = (parsed := read_formula(formula)).responses
    if (
        parsed.times
        or len(responses) != len(targets)
        or not all(isinstance(node, Name) for node in responses)
    ):
        raise InputError("the formula computes its response from X: leave out y, or begin the formula with ~")
    return {}


def has_many_classes(formula: str, where: str | None, inputs: Inputs, sample_weight: Any) -> bool:
    """Whether the formula's response is a column of over two labels, in the rows that are to be fitted."""
    weighted = sample_weight is not None
    weights = checked_weights(sample_weight, inputs.rows) if weighted else 1.0
    study = Study.parse({"formula": formula, "where": where, "loss": "logistic"})
    if not (response := (spec := ModelSpec.of(study, (), inputs.titles)).labels):
        return False
    columns = read_columns(spec, inputs, inputs.titles, columns_in(response, *spec.filters))
    labels = columns[response.key]
    assert isinstance(labels, Categorical)
    labels = labels[wanted_rows(spec, columns, inputs.rows) * weights > 0]
    return len(labels.levels) > 2 and not (weighted and are_shares(labels))


def checked_weights(sample_weight: Any, rows: int) -> Floats:
    weights = np.full(rows, sample_weight) if np.isscalar(sample_weight) else sample_weight
    checked: Floats = check_array(weights, dtype=float, ensure_2d=False, input_name="sample_weight")
    if checked.shape != (rows,):
        raise InputError(f"sample_weight has shape {checked.shape}, but X has {rows:,} rows")
    if not checked.any():
        raise InputError("every weight in sample_weight is zero")
    return checked


def fitted_rows(
    study: Study, inputs: Inputs, names: Sequence[str], y: Sequence[Column], beside: Mapping[str, Floats]
) -> tuple[Dataset, NDArray[np.bool_]]:
    """The rows to fit, and which of X they are. `names` are X's, and `beside` are columns apart from it."""
    spec, rows = ModelSpec.of(study, study.target, names), inputs.rows
    used = columns_in(*spec.predictors, *spec.filters, *spec.clusters) if y else spec.inputs
    columns: dict[str, Column] = {column_key(name): column for name, column in beside.items()}
    used = [name for name in used if name.key not in columns]
    columns |= read_columns(spec, inputs, names, used)
    for warning in unmatched_texts(spec, columns):
        warnings.warn(warning, stacklevel=4)

    positions = np.arange(rows)
    try:
        keep = wanted_rows(spec, columns, rows)
        needed = set(spec.needed) if spec.where else ()
        for name in used:
            check_complete(
                columns[name.key], name.name, np.isnan(keep) if needed and name not in needed else keep
            )
        if not (kept := keep == 1).any():
            raise InputError("no row of X is left to fit: check where")
        positions, columns = positions[kept], rows_of(columns, kept)
        given = list(rows_of(dict(enumerate(y)), kept).values())
        labels = columns[spec.labels.key] if spec.labels and not y else None
        if isinstance(labels, Categorical) and not is_proportion(labels, study):
            given = [target_classes(as_file(), spec.targets[0], labels, study)[0]]
        return dataset_of(spec, columns, len(positions), given), kept
    except RowError as error:
        raise InputError(f"X, position {positions[error.row]}: {error}") from None


def read_columns(
    spec: ModelSpec, inputs: Inputs, names: Sequence[str], used: Sequence[Name]
) -> dict[str, Column]:
    positions, columns = {column_key(name): at for at, name in enumerate(names)}, {}
    in_terms = (variable.value for variable in spec.terms.named)
    if lacking := [name.name for name in columns_in(*used, *in_terms) if name.key not in positions]:
        shown, hint = listing(list(map(repr, lacking))), site_hint(spec.study, *lacking)
        raise InputError(f"X has no column {shown}: its columns are {listing(names)}{hint}")
    for name in used:
        levels = spec.study.levels_of(name.name) if name.key in spec.categorical_keys else None
        expected = None if levels is None else ExpectedLevels("feature", levels, bool(levels))
        columns[name.key] = inputs.column(positions[name.key], name.name, expected)
    return columns
