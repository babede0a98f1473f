"""What the regressor and the classifier share: options, the simulated run, predictions and saving."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from dnadmm import model_file
from dnadmm.api import options
from dnadmm.api.failures import in_python_terms, python_errors
from dnadmm.api.inputs import Inputs, check_complete
from dnadmm.api.options import DEFAULT
from dnadmm.api.sites import Sites
from dnadmm.api.topology import Topology, resolve
from dnadmm.arrays import Floats
from dnadmm.dataset import Dataset
from dnadmm.ending import Status
from dnadmm.errors import InputError
from dnadmm.files import prepare_folder, write_atomically
from dnadmm.limits import MAX_MAGNITUDE
from dnadmm.linear import prediction
from dnadmm.model import Model
from dnadmm.names import column_key, listing, tidy
from dnadmm.simulator import Simulator
from dnadmm.tables.codes import Codebook, Expected
from dnadmm.tables.replay import Replay
from dnadmm.tasks.table import TableTask

Bounds: TypeAlias = float | Sequence[float] | Floats | Mapping[Any, float] | None


@dataclass(kw_only=True, repr=False, eq=False)
class ConsensusEstimator(BaseEstimator):  # type: ignore[misc]
    """The fields make the keyword-only `__init__` that scikit-learn reads the parameters from."""

    l1: float | Literal["auto"] = DEFAULT.l1
    l2: float = DEFAULT.l2
    group_lasso: float = DEFAULT.group_lasso
    group: Sequence[Sequence[str | int]] = DEFAULT.group
    nonnegative: bool = DEFAULT.nonnegative
    lower: Bounds = None
    upper: Bounds = None
    intercept: bool = DEFAULT.intercept
    standardize: bool = DEFAULT.standardize
    categorical: Sequence[str | int] = DEFAULT.categorical
    levels: Mapping[Any, Sequence[Any]] | None = None
    folds: int = DEFAULT.folds
    path_points: int = DEFAULT.path_points
    path_ratio: float = DEFAULT.path_ratio
    rule: str = DEFAULT.rule
    seed: int = DEFAULT.seed
    topology: Topology = DEFAULT.topology
    share_curvature: bool = DEFAULT.share_curvature
    masked: bool = DEFAULT.masked
    method: str = DEFAULT.method
    mu: float | None = DEFAULT.mu
    epsilon: float = DEFAULT.epsilon
    k: int = DEFAULT.k
    tol: float = DEFAULT.tol
    max_rounds: int = DEFAULT.max_rounds

    # Whoever routes `sites` means them for this `fit`, as `groups` are meant for a group splitter.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sites": True}

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the model for `dnadmm predict` and `dnadmm.load`, and return the file's path.

        A path that does not end in `.json` is a folder, and the file in it is `model.json`.
        """
        check_is_fitted(self)
        file = Path(path) if Path(path).suffix.lower() == ".json" else Path(path, model_file.NAME)
        try:
            prepare_folder(file.parent)
            write_atomically(file, model_file.model_json(self._model))
        except InputError as error:
            raise OSError(str(error)) from None
        return file

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit(
        self,
        X: Any,
        y: Floats,
        targets: Sequence[str],
        labels: Any,
        negative: tuple[str, ...] = (),
        **fixed: Any,
    ) -> None:
        """`y` has shape (rows,) or (rows, targets). `fixed` are options that are not parameters.

        `negative` is the label that a classifier's `y` holds as 0, which no site sees.
        """
        with python_errors():
            inputs = Inputs(X)
            if len(y) != inputs.rows:
                raise InputError(f"X has {inputs.rows:,} rows, but y has {len(y):,}")
            if np.abs(y).max() > MAX_MAGNITUDE:
                raise InputError(f"y has a value past {MAX_MAGNITUDE:g}")
            inputs.positions(inputs.names or [])
            names = list(map(tidy, inputs.names or (f"x{at}" for at in range(inputs.width))))
            responses = dict(zip(_apart(targets, names), y.reshape(len(y), -1).T, strict=True))
            sites = Sites.of(labels, inputs.rows)

            given = self.get_params(deep=False)
            topology, edges = resolve(given.pop("topology"), sites.names)
            fixed |= {"topology": topology, "agents": list(sites.names.values()), "target": list(responses)}
            study = options.study_of(options.named(given, names) | fixed)
            if (invalid := y[(family := study.family).invalid(y)]).size:
                rule = f"the {family.name} loss takes no {family.flaw} one"
                raise InputError(f"y has the value {invalid.min():g}, but {rule}")
            levelled = {*options.categorical_in(study, names), *inputs.typed_categorical()}
            study = study.model_copy(update={"categorical": tuple(names[at] for at in sorted(levelled))})

            declared = {at: study.levels_of(names[at]) for at in levelled}
            expected = {at: Expected("feature", levels, bool(levels)) for at, levels in declared.items()}
            features = {name: inputs.column(at, name, expected.get(at)) for at, name in enumerate(names)}
            for name, column in features.items():
                check_complete(column, name)
            tasks = {name: TableTask(rows) for name, rows in sites.deal(features, responses).items()}
            model = Simulator(study, tasks, edges).run()
        encoding = model.encoding.model_copy(update={"negative": negative})
        self._adopt(model.model_copy(update={"encoding": encoding}), inputs.names)

    def _adopt(self, model: Model, names: Sequence[str] | None) -> Self:
        """Take on a model. `coef_` and `intercept_` have a row for each target."""
        self._model, columns, fitted = model, model.encoding.columns, model.by_target().values()
        self.coef_: Floats = np.array([[slopes[name] for name in columns] for _, slopes in fitted])
        self.intercept_: Any = np.array([intercept for intercept, _ in fitted])
        self.coef_names_ = np.array(columns, dtype=object)
        self.n_features_in_ = len(model.encoding.features)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        asked = model.study.l1
        self.l1_ = model.path.chosen if model.path else np.nan if asked == "auto" else float(asked)
        self.n_iter_, self.n_rounds_ = model.iterations, model.rounds
        self.model_ = model.model_dump(mode="json")
        return self

    def _warn_unless_converged(self) -> Self:
        if self._model.status is not Status.CONVERGED:
            message = f"the model did not converge: {in_python_terms(self._model.reason)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self

    def _predictions(self, X: Any) -> prediction.Predictions:
        check_is_fitted(self)
        model, features = self._model, self._model.encoding.features
        replay = Replay.of(model.study, {feature.name: feature.levels for feature in features})
        book = Codebook(replay.reading)
        with python_errors():
            inputs, table = Inputs(X), {}
            for at, feature in zip(self._positions(inputs), features, strict=True):
                name = feature.name
                table[name] = inputs.column(at, name, replay.categorical.get(name), book[name])
                check_complete(table[name], name)
            found = prediction.predict(model, Dataset.to_predict(inputs.rows, table))
            if found.unseen:
                raise InputError(
                    f"X has a level that no site had in {len(found.unseen):,} of its rows, the first at "
                    f"position {min(found.unseen)}: {listing(sorted(set(found.unseen.values())))}"
                )
        return found

    def _positions(self, inputs: Inputs) -> Sequence[int]:
        if inputs.names is not None and hasattr(self, "feature_names_in_"):
            return inputs.positions([feature.name for feature in self._model.encoding.features])
        if inputs.width != self.n_features_in_:
            expected = f"{type(self).__name__} is expecting {self.n_features_in_} features as input"
            raise InputError(f"X has {inputs.width} features, but {expected}")
        return range(inputs.width)


def target_names(y: Any, count: int) -> list[str]:
    """Those of a series or a frame, if it has any."""
    names = list(getattr(y, "columns", [getattr(y, "name", None)]))
    if len(names) == count and all(isinstance(name, str) and name.strip() for name in names):
        return list(map(tidy, names))
    return ["y"] if count == 1 else [f"y{at}" for at in range(count)]


def _apart(targets: Sequence[str], features: Sequence[str]) -> list[str]:
    """A site's table has features and targets side by side, so no two may share a name."""
    taken, names = set(map(column_key, features)), []
    for name in targets:
        while column_key(name) in taken:
            name += "_"
        taken.add(column_key(name))
        names.append(name)
    return names
