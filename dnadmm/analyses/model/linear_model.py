"""A fitted model as a plain value, and its predictions: probabilities, counts, relative risks or values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dnadmm.analyses.model.document import INTERCEPT, Model, Relation
from dnadmm.analyses.regression.linear.relations import first_broken
from dnadmm.base.arrays import Floats, Matrix
from dnadmm.base.columns import Categorical, Column, missing_rows
from dnadmm.base.errors import InputError
from dnadmm.base.names import column_key, listing
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding, Feature
from dnadmm.data.design.frame import evaluate_finite, features_of
from dnadmm.data.design.groups import adds_to_fit
from dnadmm.data.design.matrix import columns_of, responses_of
from dnadmm.data.design.model_spec import ModelSpec
from dnadmm.solver.losses.own_intercept import best_intercept
from dnadmm.study import Study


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


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A fitted model as arrays, from which any later step can start.

    It holds nothing of the run that fitted it, so a stored `model.json` gives the same value.
    """

    study: Study
    encoding: Encoding
    spec: ModelSpec
    intercepts: Floats  # shape (outputs,), where an output is a target or a class
    slopes: Floats  # shape (outputs, columns)
    names: tuple[str, ...]  # of the coefficients, output by output, each with any intercept first
    estimates: Floats  # one for each name
    covariance: Floats | None  # of `estimates`, with NaN for a column that was left out
    statistics: Mapping[str, float]
    relations: tuple[Relation, ...]

    @classmethod
    def of(cls, model: Model) -> Self:
        if not model.study.has_family:
            raise InputError("this model minimises a custom loss, so only its author knows how it predicts")
        encoding = model.encoding
        columns = encoding.columns
        fitted = model.by_target()
        intercepts = np.array([intercept for intercept, _ in fitted.values()])
        slopes = np.array([[own[name] for name in columns] for _, own in fitted.values()])
        estimates = slopes
        if model.has_intercept:
            columns = [INTERCEPT, *columns]
            estimates = np.column_stack([intercepts, slopes])
        names = tuple(encoding.qualified(output, name) for output in fitted for name in columns)
        return cls(
            study=model.study,
            encoding=encoding,
            spec=model.spec,
            intercepts=intercepts,
            slopes=slopes,
            names=names,
            estimates=estimates.ravel(),
            covariance=_covariance(model, names),
            statistics=model.statistics,
            relations=model.relations,
        )

    @property
    def inputs(self) -> dict[str, tuple[str, ...] | None]:
        """The columns that a prediction needs: None for numbers, and otherwise the model's levels."""
        levels = {column_key(name): declared for name, declared in self.study.levels.items()}
        for feature in self.encoding.features:
            if feature.levels is not None:
                levels[self.spec.features[feature.name].column] = feature.levels
        return {
            name.name: levels.get(name.key, () if name.key in self.spec.categorical_keys else None)
            for name in self.spec.predictors
        }

    def predict(self, dataset: Dataset, intercepts: Floats | float | None = None) -> Predictions:
        """Predict every row of `dataset`, which has the columns of `inputs` as they were read.

        The study's filter does not apply. `intercepts` are those of the rows' own sites, in place of the
        model's.
        """
        spec = self.spec
        inputs = {column_key(name): column for name, column in dataset.features.items()}
        features = features_of(spec, inputs, dataset.rows)
        offset_node = spec.extras.get("offset")
        offset = evaluate_finite(offset_node, inputs, dataset.rows) if offset_node else np.zeros(dataset.rows)

        missing = _first_gaps({name.name: inputs[name.key] for name in spec.predictors})
        computed = {name: features[name] for name in spec.computed}
        gaps = _first_gaps(computed | {f"offset({offset_node})": offset})
        undefined = {row: name for row, name in gaps.items() if row not in missing}
        unseen: dict[int, str] = {}
        for feature in reversed(self.encoding.features):
            if feature.levels:
                unseen |= _unseen_levels(feature, features[feature.name])
        refused = {*missing, *unseen, *undefined}

        with np.errstate(over="ignore", invalid="ignore"):
            columns = columns_of(self.encoding, replace(dataset, features=features), intercept=False)
            linear = self._linear(columns, intercepts) + offset[:, None]
            if self.encoding.has_reference_class:
                linear = np.insert(linear, 0, 0.0, axis=1)
            linear[list(refused)] = np.nan
            means = self.study.family.mean(linear)
            broken = first_broken(self.relations, self.encoding.columns, columns)
        undetermined = {row: column for row, column in broken.items() if row not in refused}
        return Predictions(linear, means, missing, unseen, undefined, undetermined)

    def own_intercept(self, dataset: Dataset) -> float | None:
        """Return the intercept of the site whose rows these are. With one outcome only, it has none."""
        study = self.study
        variance = study.likelihood.own_variance(self.statistics)
        if variance is None or not adds_to_fit(study, self.encoding, dataset).any():
            return None
        y = responses_of(self.encoding, dataset)[0]
        weights = np.ones(len(y)) if dataset.row_weights is None else dataset.row_weights
        columns = columns_of(self.encoding, dataset, intercept=False)
        eta = self._linear(columns, None)[:, 0] + dataset.extras.get("offset", 0.0)
        family = study.family.as_fitted(self.statistics)
        return float(self.intercepts[0]) + best_intercept(family, eta, y, weights, variance)

    def _linear(self, columns: Matrix, intercepts: Floats | float | None) -> Floats:
        products: Floats = columns @ self.slopes.T
        products += self.intercepts if intercepts is None else np.reshape(intercepts, (-1, 1))
        return products


def _covariance(model: Model, names: Sequence[str]) -> Floats | None:
    """Arrange the stored matrix, which lacks the columns that were left out, in the order of `names`."""
    stored = model.inference.covariance if model.inference else None
    if not stored:
        return None
    position = {name: at for at, name in enumerate(names)}
    is_square = {len(stored.matrix), *map(len, stored.matrix)} == {len(stored.names)}
    if not position.keys() >= set(stored.names) or not is_square:
        raise InputError("the model is damaged: its covariance does not match its coefficients")
    positions = [position[name] for name in stored.names]
    matrix = np.full((len(names), len(names)), np.nan)
    matrix[np.ix_(positions, positions)] = stored.matrix
    return matrix


def _first_gaps(columns: dict[str, Column]) -> dict[int, str]:
    return {row: name for name in reversed(columns) for row in missing_rows(columns[name]).tolist()}


def _unseen_levels(feature: Feature, column: Column) -> dict[int, str]:
    if not isinstance(column, Categorical):
        return {}
    known = set(feature.levels or ())
    strange = [code for code, level in enumerate(column.levels) if level not in known]
    rows = np.flatnonzero(np.isin(column.codes, strange))
    return {int(row): f"{feature.stem or feature.name}={column.levels[column.codes[row]]}" for row in rows}
