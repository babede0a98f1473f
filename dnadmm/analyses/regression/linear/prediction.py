"""Predictions from a stored model: probabilities, counts, relative risks or values, for each input row."""

from dataclasses import dataclass, replace

import numpy as np

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.regression.linear.relations import first_broken
from dnadmm.base.arrays import Floats, Matrix
from dnadmm.base.columns import Categorical, Column, missing_rows
from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Feature
from dnadmm.data.design.frame import features_of, finite
from dnadmm.data.design.groups import adds_to_fit
from dnadmm.data.design.matrix import columns_of, responses_of
from dnadmm.solver.losses.own_intercept import best_intercept


@dataclass(frozen=True)
class Predictions:
    """A row that the model cannot take is NaN, and its problem says why."""

    linear: Floats  # η, shape (rows, targets or classes)
    means: Floats
    missing: dict[int, str]  # by row, the first column that is missing
    unseen: dict[int, str]  # by row, the first `column=level` that no site had
    undefined: dict[int, str]  # by row, the first part of the formula that has no finite value
    undetermined: dict[int, str]  # by row, the column of the first relation that it breaks. It is not NaN

    @property
    def doubt(self) -> str:
        """A warning about the undetermined rows, if there are any."""
        if not self.undetermined:
            return ""
        columns = listing(list(dict.fromkeys(self.undetermined.values())))
        return (
            f"the data do not determine the predictions for {len(self.undetermined):,} of "
            f"{len(self.means):,} rows. In the fitted rows, {columns} was constant or followed from other "
            "columns, and these rows break that pattern. Leave them out, or fit again with rows like them"
        )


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


def predict(model: Model, dataset: Dataset, intercepts: Floats | float | None = None) -> Predictions:
    """`dataset` has the columns of `inputs_of`, as they were read. The study's filter does not apply.

    `intercepts` are those of the rows' own sites, in place of the model's.
    """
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
    with np.errstate(over="ignore", invalid="ignore"):
        columns = columns_of(encoding, replace(dataset, features=features), intercept=False)
        linear = _linear(model, columns, intercepts) + offset[:, None]
        linear = np.insert(linear, 0, 0.0, axis=1) if encoding.has_reference_class else linear
        refused = {*missing, *unseen, *undefined}
        linear[list(refused)] = np.nan
        broken = first_broken(model.relations, encoding.columns, columns)
        undetermined = {row: column for row, column in broken.items() if row not in refused}
        return Predictions(linear, model.study.family.mean(linear), missing, unseen, undefined, undetermined)


def own_intercept(model: Model, dataset: Dataset) -> float | None:
    """That of the site whose rows these are, as the model spells them. With one outcome it has none."""
    study, y = model.study, responses_of(model.encoding, dataset)[0]
    variance = study.likelihood.own_variance(model.statistics)
    if variance is None or not adds_to_fit(study, model.encoding, dataset).any():
        return None
    ((shared, _),), weights = model.by_target().values(), dataset.row_weights
    columns = columns_of(model.encoding, dataset, intercept=False)
    eta = _linear(model, columns, None)[:, 0] + dataset.extras.get("offset", 0.0)
    family, weights = (
        study.family.as_fitted(model.statistics),
        np.ones(len(y)) if weights is None else weights,
    )
    return shared + best_intercept(family, eta, y, weights, variance)


def _linear(model: Model, columns: Matrix, intercepts: Floats | float | None) -> Floats:
    names, fitted = model.encoding.columns, model.by_target().values()
    slopes = np.array([[own[name] for name in names] for _, own in fitted])
    shared = np.array([intercept for intercept, _ in fitted])
    products: Floats = columns @ slopes.T
    products += shared if intercepts is None else np.reshape(intercepts, (-1, 1))
    return products


def _first_gaps(columns: dict[str, Column]) -> dict[int, str]:
    return {row: name for name in reversed(columns) for row in missing_rows(columns[name]).tolist()}


def _unseen_levels(feature: Feature, column: Column) -> dict[int, str]:
    if not isinstance(column, Categorical):
        return {}
    known = set(feature.levels or ())
    strange = [code for code, level in enumerate(column.levels) if level not in known]
    rows = np.flatnonzero(np.isin(column.codes, strange))
    return {int(row): f"{feature.stem or feature.name}={column.levels[column.codes[row]]}" for row in rows}
