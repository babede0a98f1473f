"""Turn the arguments of an estimator's `fit` into the rows that its study takes."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from dnadmm.api.failures import in_python_terms
from dnadmm.api.inputs import Inputs, check_complete, placeholder_file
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
    """Return the options that tell the study what to predict. `targets` names the columns of any y.

    Without a formula that is `target`. A formula that begins with `~` is given the targets as its left side.
    Any other formula stays as it is, but with a y its left side may only be one name for each target.
    """
    if not formula or not isinstance(formula, str):
        return {"target": list(targets)}
    if not targets:
        return {}
    if formula.lstrip().startswith("~"):
        names = tuple(map(Name.of, targets))
        left = Call("cbind", names) if len(names) > 1 else names[0]
        return {"formula": f"{left} {formula.lstrip()}"}
    parsed = read_formula(formula)
    only_names = all(isinstance(node, Name) for node in parsed.responses)
    if parsed.times or len(parsed.responses) != len(targets) or not only_names:
        raise InputError("the formula computes its response from X: leave out y, or begin the formula with ~")
    return {}


def has_many_classes(formula: str, where: str | None, inputs: Inputs, sample_weight: Any) -> bool:
    """Say whether the formula's response is a column of over two labels, in the rows that are to be fitted.

    With weights, labels that are all shares from 0 to 1 are proportions, and not classes.
    """
    weighted = sample_weight is not None
    weights = checked_weights(sample_weight, inputs.rows) if weighted else 1.0
    study = Study.parse({"formula": formula, "where": where, "loss": "logistic"})
    spec = ModelSpec.of(study, (), inputs.study_names)
    response = spec.labels
    if not response:
        return False
    columns = read_columns(spec, inputs, columns_in(response, *spec.filters))
    labels = columns[response.key]
    assert isinstance(labels, Categorical)
    is_fitted = wanted_rows(spec, columns, inputs.rows) * weights > 0
    labels = labels[is_fitted]
    return len(labels.levels) > 2 and not (weighted and are_shares(labels))


def checked_weights(sample_weight: Any, rows: int) -> Floats:
    """Return a weight for each row, from one number or an array. Not all of them may be zero."""
    weights = np.full(rows, sample_weight) if np.isscalar(sample_weight) else sample_weight
    checked: Floats = check_array(weights, dtype=float, ensure_2d=False, input_name="sample_weight")
    if checked.shape != (rows,):
        raise InputError(f"sample_weight has shape {checked.shape}, but X has {rows:,} rows")
    if not checked.any():
        raise InputError("every weight in sample_weight is zero")
    return checked


def fitted_rows(
    study: Study, inputs: Inputs, y: Sequence[Column], extra_columns: Mapping[str, Floats]
) -> tuple[Dataset, NDArray[np.bool_]]:
    """Return the rows to fit, and a flag for each row of X that says whether it is among them.

    `y` has a column for each target, or none if X holds the response. `extra_columns` are any others that the
    study names but that are not in X, such as the weights.
    """
    spec = ModelSpec.of(study, study.target, inputs.study_names)
    used = columns_in(*spec.predictors, *spec.filters, *spec.clusters) if y else spec.inputs
    columns: dict[str, Column] = {column_key(name): column for name, column in extra_columns.items()}
    from_x = [name for name in used if name.key not in columns]
    columns |= read_columns(spec, inputs, from_x)
    for warning in unmatched_texts(spec, columns):
        warnings.warn(in_python_terms(warning), stacklevel=4)

    positions = np.arange(inputs.rows)  # in X, of the rows that are still in use
    try:
        wanted = wanted_rows(spec, columns, inputs.rows)
        _check_no_missing_values(spec, columns, from_x, wanted)
        kept = wanted == 1
        if not kept.any():
            raise InputError("no row of X is left to fit: check where")
        positions = positions[kept]
        columns = rows_of(columns, kept)
        if y:
            targets = list(rows_of(dict(enumerate(y)), kept).values())
        else:
            targets = _classes_in_x(study, spec, columns)
        return dataset_of(spec, columns, len(positions), targets), kept
    except RowError as error:
        raise InputError(f"X, position {positions[error.row]}: {error}") from None


def _check_no_missing_values(
    spec: ModelSpec, columns: Mapping[str, Column], names: Sequence[Name], wanted: Floats
) -> None:
    """Refuse a missing value that matters. `wanted` is 1 or 0 by the filter, or NaN where it cannot tell.

    A column of the model must be complete in every row that the filter does not reject. One that only the
    filter reads may have gaps, except in the rows where the filter cannot tell.
    """
    in_model = set(spec.needed) if spec.where else set()
    undecided = np.isnan(wanted)
    for name in names:
        only_in_filter = bool(in_model) and name not in in_model
        check_complete(columns[name.key], name.name, among=undecided if only_in_filter else wanted)


def _classes_in_x(study: Study, spec: ModelSpec, columns: Mapping[str, Column]) -> list[Column]:
    """Return the target if the formula's response is a column of class labels, and otherwise nothing."""
    labels = columns[spec.labels.key] if spec.labels else None
    if not isinstance(labels, Categorical) or is_proportion(labels, study):
        return []
    return [target_classes(placeholder_file(), spec.targets[0], labels, study)[0]]


def read_columns(spec: ModelSpec, inputs: Inputs, used: Sequence[Name]) -> dict[str, Column]:
    """Read the `used` columns of X, as levels or as numbers as the study says, and return them by key."""
    names = inputs.study_names
    positions = {column_key(name): at for at, name in enumerate(names)}
    in_terms = (variable.value for variable in spec.terms.named)
    if lacking := [name.name for name in columns_in(*used, *in_terms) if name.key not in positions]:
        shown = listing(list(map(repr, lacking)))
        hint = site_hint(spec.study, *lacking)
        raise InputError(f"X has no column {shown}: its columns are {listing(names)}{hint}")
    columns = {}
    for name in used:
        expected = None
        if name.key in spec.categorical_keys:
            levels = spec.study.levels_of(name.name)
            expected = ExpectedLevels("feature", levels, declared=bool(levels))
        columns[name.key] = inputs.column(positions[name.key], name.name, expected)
    return columns
