"""Predictions from a stored model: probabilities, expected counts or values, one for each input row."""

from dataclasses import dataclass

import numpy as np

from dnadmm.arrays import Floats
from dnadmm.dataset import Categorical, Column, Dataset, missing_rows
from dnadmm.design.encoding import Feature
from dnadmm.design.matrix import DesignMatrix
from dnadmm.errors import InputError
from dnadmm.model import Model


@dataclass(frozen=True)
class Predictions:
    """A row that the model cannot take is NaN, and its problem says why."""

    linear: Floats  # η, shape (rows, targets)
    means: Floats
    missing: dict[int, str]  # by row, the first column that is missing
    unseen: dict[int, str]  # by row, the first `column=level` that no site had


def check_predicts(model: Model) -> None:
    if model.study.custom:
        raise InputError("this model minimises a custom loss, so only its author knows how it predicts")


def predict(model: Model, dataset: Dataset) -> Predictions:
    """`dataset` has every feature under the model's own name for it."""
    encoding, missing, unseen = model.encoding, dict[int, str](), dict[int, str]()
    for feature in reversed(encoding.features):
        column = dataset.features[feature.name]
        missing |= dict.fromkeys(missing_rows(column).tolist(), feature.name)
        unseen |= _unseen_levels(feature, column)
    columns = encoding.columns
    fitted = [[*(slopes[name] for name in columns), at] for at, slopes in model.by_target().values()]
    with np.errstate(over="ignore", invalid="ignore"):
        linear = DesignMatrix.of(encoding, dataset, intercept=True).columns @ np.array(fitted).T
        linear[[*missing, *unseen]] = np.nan
        return Predictions(linear, model.study.family.mean(linear), missing, unseen)


def _unseen_levels(feature: Feature, column: Column) -> dict[int, str]:
    if not isinstance(column, Categorical):
        return {}
    known = set(feature.levels or ())
    strange = [code for code, level in enumerate(column.levels) if level not in known]
    rows = np.flatnonzero(np.isin(column.codes, strange))
    return {int(row): f"{feature.name}={column.levels[column.codes[row]]}" for row in rows}
