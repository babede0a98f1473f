"""What the regressor and the classifier share: options, the simulated run, predictions and saving."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from dnadmm.analyses.model import file as model_file
from dnadmm.analyses.model import site_intercepts
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.linear_model import LinearModel, Predictions
from dnadmm.analyses.reporting import result_of
from dnadmm.analyses.runner import SiteTask, site_values_of
from dnadmm.analyses.saving import answer_json
from dnadmm.analyses.simulator import Simulator
from dnadmm.api import options
from dnadmm.api.failures import python_errors, warn_unless_converged
from dnadmm.api.inputs import Inputs, check_complete
from dnadmm.api.options import DEFAULT
from dnadmm.api.pickling import PickledWithDocument
from dnadmm.api.rows import checked_weights, fitted_rows, response_options
from dnadmm.api.sites import SiteLabels
from dnadmm.api.topology import Topology, resolve
from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder, write_atomically
from dnadmm.base.limits import MAX_MAGNITUDE
from dnadmm.base.names import column_key, listing, printable, tidy
from dnadmm.data.dataset import Dataset
from dnadmm.data.readers.columns.codes import Codebook
from dnadmm.data.readers.replay import Replay
from dnadmm.solver.losses.families import Family

Bounds: TypeAlias = float | Sequence[float] | Floats | Mapping[Any, float] | None


@dataclass(kw_only=True, repr=False, eq=False)
class ConsensusEstimator(PickledWithDocument, BaseEstimator):  # type: ignore[misc]
    """The fields make the keyword-only `__init__` that scikit-learn reads the parameters from."""

    formula: str | None = DEFAULT.formula
    where: str | None = DEFAULT.where
    l1: float | Literal["auto"] = DEFAULT.l1
    l2: float = DEFAULT.l2
    group_lasso: float = DEFAULT.group_lasso
    group: Sequence[Sequence[str | int]] = DEFAULT.group
    unpenalised: Sequence[str | int] = DEFAULT.unpenalised
    nonnegative: bool = DEFAULT.nonnegative
    lower: Bounds = None
    upper: Bounds = None
    intercept: bool = DEFAULT.intercept
    site_effects: str | None = DEFAULT.site_effects
    standardize: bool = DEFAULT.standardize
    categorical: Sequence[str | int] = DEFAULT.categorical
    levels: Mapping[Any, Sequence[Any]] | None = None
    errors: str = DEFAULT.errors
    cluster: str | int | None = DEFAULT.cluster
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

        A path that does not end in `.json` is a folder, and the file in it is `model.json`. Sites' own
        intercepts go beside it, in `model.sites.json`.
        """
        check_is_fitted(self)
        file = Path(path) if Path(path).suffix.lower() == ".json" else Path(path, model_file.NAME)
        try:
            prepare_folder(file.parent)
            write_atomically(file, answer_json(self._model))
            if self._own:
                write_atomically(
                    site_intercepts.beside(file), site_intercepts.sites_json(self._model, self._own)
                )
        except InputError as error:
            raise OSError(str(error)) from None
        return file

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """Return the tables of `results.json` by name. Each is a list of records, for `pandas.DataFrame`."""
        check_is_fitted(self)
        return dict(result_of(self._model).tables)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit(
        self,
        X: Any,
        y: Floats | Categorical | None,
        targets: Sequence[str],
        labels: Any,
        sample_weight: Any,
        negative: tuple[str, ...] = (),
        **fixed: Any,
    ) -> None:
        """`y` has shape (rows,) or (rows, targets), or is in X. `fixed` are options that are not parameters.

        `negative` is the label that a classifier's `y` holds as 0, which no site sees.
        """
        with python_errors():
            inputs = Inputs(X)
            inputs.positions(inputs.names or [])
            names, sites = inputs.titles, SiteLabels.of(labels, inputs.rows)
            *targets, weights = _apart([*targets, "sample_weight"], names)
            beside = {} if sample_weight is None else {weights: checked_weights(sample_weight, inputs.rows)}

            given = self.get_params(deep=False)
            topology, edges = resolve(given.pop("topology"), sites.names)
            fixed |= {"topology": topology, "agents": list(sites.names.values())}
            fixed |= response_options(self.formula, targets) | {"weights": next(iter(beside), None)}
            study = options.study_of(options.named(given, names) | fixed)
            ids = column_key(study.cluster or "")  # which are no feature merely for being text
            typed = (at for at in inputs.typed_categorical() if column_key(names[at]) != ids)
            levelled = {*options.categorical_in(study, names), *typed}
            study = study.model_copy(update={"categorical": tuple(names[at] for at in sorted(levelled))})

            responses = [] if y is None else _responses(y, inputs.rows, study.family)
            parts = sites.deal(*fitted_rows(study, inputs, names, responses, beside))
            tasks = {name: SiteTask(rows) for name, rows in parts.items()}
            model = Simulator(study, tasks, edges).run_to(Model)
        encoding = model.encoding.model_copy(update={"negative": negative or model.encoding.negative})
        self._adopt(model.model_copy(update={"encoding": encoding}), names, named=inputs.names)
        own = site_values_of(model, tasks)
        self._adopt_intercepts(own, {name: label for label, name in sites.names.items()})

    def _adopt_intercepts(self, own: Mapping[str, float | None], labels: Mapping[str, Hashable]) -> None:
        """Both are by the site's name."""
        self._own = dict(own)
        self.site_intercepts_ = {labels.get(name, name): b for name, b in own.items()}

    def _adopt(self, model: Model, inputs: Sequence[str], named: Sequence[str] | None) -> Self:
        """Take on a model of these columns. `coef_` and `intercept_` have a row for each target or class."""
        self._model, columns, fitted = model, model.encoding.columns, list(model.by_target().values())
        fitted[:0] = [(0.0, dict.fromkeys(columns, 0.0))] * model.encoding.has_reference_class
        self.coef_: Floats = np.array([[slopes[name] for name in columns] for _, slopes in fitted])
        self.intercept_: Any = np.array([intercept for intercept, _ in fitted])
        self.coef_names_ = np.array(columns, dtype=object)
        self._inputs, self.n_features_in_ = list(inputs), len(inputs)
        if named is not None:
            self.feature_names_in_ = np.array(named, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        asked = model.study.l1
        self.l1_ = model.path.chosen if model.path else np.nan if asked == "auto" else float(asked)
        self.n_iter_, self.n_rounds_ = model.iterations, model.rounds
        self.model_ = model.model_dump(mode="json")
        return self

    def _warn_unless_converged(self) -> Self:
        warn_unless_converged(self._model, stacklevel=3)
        return self

    def _predictions(self, X: Any, sites: Any = None) -> Predictions:
        check_is_fitted(self)
        with python_errors():
            model = LinearModel.of(self._model)
            inputs = Inputs(X)
            needed = model.inputs
            replay = Replay.of(model.study, needed)
            table = {}
            book = Codebook(replay.reading)
            for at, name in zip(self._positions(inputs, list(needed)), needed, strict=True):
                table[name] = inputs.column(at, name, replay.categorical.get(name), book[name])
                check_complete(table[name], name)
            found = model.predict(
                Dataset.to_predict(inputs.rows, table), self._intercepts(sites, inputs.rows)
            )
            faults = {"a level that no site had": found.unseen, "no finite value of a term": found.undefined}
            for fault, rows in faults.items():
                if rows:
                    raise InputError(
                        f"X has {fault} in {len(rows):,} of its rows, the first at position {min(rows)}: "
                        f"{listing(sorted(set(rows.values())))}"
                    )
        if found.doubt:
            first = min(found.undetermined)
            warnings.warn(f"{printable(found.doubt)}. The first is at position {first}", stacklevel=3)
        return found

    def _intercepts(self, labels: Any, rows: int) -> Floats | None:
        """For each row. None is the label of a new site, and a loaded model knows its sites by name."""
        if labels is None or not self._model.study.site_effects:
            return None
        known, ((shared, _),) = self.site_intercepts_, self._model.by_target().values()
        listed = labels.tolist() if hasattr(labels, "tolist") else labels
        listed = [listed] * rows if np.isscalar(listed) else list(listed)
        if len(listed) != rows:
            raise InputError(f"sites has {len(listed):,} labels, but X has {rows:,} rows")
        found = {}
        for label in set(listed):
            if label is not None and label not in known and str(label) not in known:
                held = listing(list(map(repr, known))) or "no site"
                raise InputError(f"the model has intercepts for {held}, not {label!r}: label a new site None")
            found[label] = None if label is None else known.get(label, known.get(str(label)))
        return np.array([shared if found[label] is None else found[label] for label in listed])

    def _positions(self, inputs: Inputs, needed: Sequence[str]) -> Sequence[int]:
        if inputs.names is not None and hasattr(self, "feature_names_in_"):
            return inputs.positions(needed)
        if inputs.width != self.n_features_in_:
            expected = f"{type(self).__name__} is expecting {self.n_features_in_} features as input"
            raise InputError(f"X has {inputs.width} features, but {expected}")
        positions = {column_key(name): at for at, name in enumerate(self._inputs)}
        return [positions[column_key(name)] for name in needed]


def _responses(y: Floats | Categorical, rows: int, family: Family) -> Sequence[Column]:
    if len(y) != rows:
        raise InputError(f"X has {rows:,} rows, but y has {len(y):,}")
    if isinstance(y, Categorical):
        return [y]
    if np.abs(y).max() > MAX_MAGNITUDE:
        raise InputError(f"y has a value past {MAX_MAGNITUDE:g}")
    if (invalid := y[family.invalid(y)]).size:
        rule = f"the {family.name} loss takes no {family.invalid_adjective} one"
        raise InputError(f"y has the value {invalid.min():g}, but {rule}")
    return list(y.reshape(rows, -1).T)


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
