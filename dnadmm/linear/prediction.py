"""Predictions from a stored model: probabilities, expected counts or values, one for each input row."""

from dataclasses import dataclass, replace

import numpy as np

from dnadmm.arrays import Floats
from dnadmm.dataset import Categorical, Column, Dataset, missing_rows
from dnadmm.design.encoding import Feature
from dnadmm.design.frame import features_of, finite
from dnadmm.design.matrix import DesignMatrix
from dnadmm.errors import InputError
from dnadmm.model import Model
from dnadmm.names import column_key


@dataclass(frozen=True)
class Predictions:
    """A row that the model cannot take is NaN, and its problem says why."""

    linear: Floats  # η, shape (rows, targets)
    means: Floats
    missing: dict[int, str]  # by row, the first column that is missing
    unseen: dict[int, str]  # by row, the first `column=level` that no site had
    undefined: dict[int, str]  # by row, the first part of the formula that has no finite value


def check_predicts(model: Model) -> None:
    if model.study.custom:
        raise InputError("this model minimises a custom loss, so only its author knows how it predicts")


def inputs_of(model: Model) -> dict[str, tuple[str, ...] | None]:
    """The columns that a prediction needs: None for numbers, and otherwise the levels that the model has."""
    recipe, features = model.recipe, model.encoding.features
    levels = {column_key(name): declared for name, declared in model.study.levels.items()}
    levels |= {recipe.features[f.name].column: f.levels for f in features if f.levels is not None}
    return {
        name.name: levels.get(name.key, () if name.key in recipe.levelled else None)
        for name in recipe.predictors
    }


def predict(model: Model, dataset: Dataset) -> Predictions:
    """`dataset` has the columns of `inputs_of`, as they were read. The study's filter does not apply."""
    recipe, encoding, rows = model.recipe, model.encoding, dataset.rows
    inputs = {column_key(name): column for name, column in dataset.features.items()}
    features = features_of(recipe, inputs, rows)
    offset = finite(node, inputs, rows) if (node := recipe.extras.get("offset")) else np.zeros(rows)
    missing = _first_gaps({name.name: inputs[name.key] for name in recipe.predictors})
    computed = {name: features[name] for name in recipe.computed}
    gaps = _first_gaps(computed | {f"offset({node})": offset})
    undefined, unseen = {row: name for row, name in gaps.items() if row not in missing}, dict[int, str]()
    for feature in reversed([feature for feature in encoding.features if feature.levels]):
        unseen |= _unseen_levels(feature, features[feature.name])
    columns = encoding.columns
    fitted = [[*(slopes[name] for name in columns), at] for at, slopes in model.by_target().values()]
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = DesignMatrix.of(encoding, replace(dataset, features=features), intercept=True)
        linear = matrix.columns @ np.array(fitted).T + offset[:, None]
        linear[[*missing, *unseen, *undefined]] = np.nan
        return Predictions(linear, model.study.family.mean(linear), missing, unseen, undefined)


def _first_gaps(columns: dict[str, Column]) -> dict[int, str]:
    return {row: name for name in reversed(columns) for row in missing_rows(columns[name]).tolist()}


def _unseen_levels(feature: Feature, column: Column) -> dict[int, str]:
    if not isinstance(column, Categorical):
        return {}
    known = set(feature.levels or ())
    strange = [code for code, level in enumerate(column.levels) if level not in known]
    rows = np.flatnonzero(np.isin(column.codes, strange))
    return {int(row): f"{feature.stem or feature.name}={column.levels[column.codes[row]]}" for row in rows}
