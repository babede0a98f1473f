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
from dnadmm.api.topology import Topology, resolve_topology
from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical, Column
from dnadmm.base.errors import InputError
from dnadmm.base.files import prepare_folder, write_atomically
from dnadmm.base.limits import MAX_MAGNITUDE
from dnadmm.base.names import column_key, listing, printable, tidy
from dnadmm.data.dataset import Dataset
from dnadmm.data.readers.columns.codes import Codebook
from dnadmm.data.readers.replay import Replay
from dnadmm.protocol.graphs import Edges
from dnadmm.solver.losses.families import Family
from dnadmm.study import Study

Bounds: TypeAlias = float | Sequence[float] | Floats | Mapping[Any, float] | None


@dataclass(kw_only=True, repr=False, eq=False)
class ConsensusEstimator(PickledWithDocument, BaseEstimator):  # type: ignore[misc]
    """This is the base of both estimators. It splits rows in memory between simulated sites, which fit them.

    The fields make the keyword-only `__init__` that scikit-learn reads the parameters from. Beside its public
    attributes, a fitted estimator has three private ones, whose names are part of the pickle's format:

    - `_model` is the `Model` that the run ended in.
    - `_inputs` has the names of the columns of X, in order.
    - `_own` has each site's own intercept by the site's name, if the study has site effects.
    """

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
                intercepts_json = site_intercepts.sites_json(self._model, self._own)
                write_atomically(site_intercepts.beside(file), intercepts_json)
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
        sites: Any,
        sample_weight: Any,
        negative: tuple[str, ...] = (),
        **fixed: Any,
    ) -> None:
        """Simulate a run on the sites' rows, and set the fitted attributes from its model.

        `y` has shape (rows,) or (rows, targets), and `targets` names its columns. It is None if X holds the
        response. `negative` is the label that a classifier's `y` holds as 0, which no site sees. `fixed` has
        options of the study that are not parameters of the estimator.
        """
        with python_errors():
            inputs = Inputs(X)
            inputs.check_names_differ()
            site_labels = SiteLabels.of(sites, inputs.rows)
            *targets, weights_name = _unused_names([*targets, "sample_weight"], inputs.study_names)
            extra_columns = {}
            if sample_weight is not None:
                extra_columns[weights_name] = checked_weights(sample_weight, inputs.rows)
            fixed["weights"] = weights_name if extra_columns else None

            study, edges = self._study_and_edges(inputs, site_labels, targets, fixed)
            responses = [] if y is None else _response_columns(y, inputs.rows, study.family)
            dataset, kept = fitted_rows(study, inputs, responses, extra_columns)
            tasks = {name: SiteTask(rows) for name, rows in site_labels.split(dataset, kept).items()}
            model = Simulator(study, tasks, edges).run_to(Model)

        encoding = model.encoding.model_copy(update={"negative": negative or model.encoding.negative})
        self._set_model(model.model_copy(update={"encoding": encoding}), inputs.study_names, inputs.names)
        labels_by_name = {name: label for label, name in site_labels.names.items()}
        self._set_site_intercepts(site_values_of(model, tasks), labels_by_name)

    def _study_and_edges(
        self, inputs: Inputs, site_labels: SiteLabels, targets: Sequence[str], fixed: Mapping[str, Any]
    ) -> tuple[Study, Edges | None]:
        """Make the study from the parameters and `fixed`. Return it with the graph's edges, if given."""
        names = inputs.study_names
        parameters = self.get_params(deep=False)
        topology, edges = resolve_topology(parameters.pop("topology"), site_labels.names)
        overrides = {
            **fixed,
            "topology": topology,
            "agents": list(site_labels.names.values()),
            **response_options(self.formula, targets),
        }
        study = options.study_of(options.with_column_names(parameters, names) | overrides)
        # The clusters' ids do not become a feature merely because their type is categorical.
        cluster_key = column_key(study.cluster or "")
        typed = [at for at in inputs.typed_categorical() if column_key(names[at]) != cluster_key]
        return options.with_categorical(study, names, typed), edges

    def _set_model(self, model: Model, input_names: Sequence[str], frame_names: Sequence[str] | None) -> None:
        """Set the fitted attributes. `coef_` and `intercept_` get a row for each target or class.

        `input_names` are the study's names for the columns of X, and `frame_names` are any that X has.
        """
        self._model = model
        columns = model.encoding.columns
        outputs = list(model.by_target().values())
        if model.encoding.has_reference_class:
            outputs.insert(0, (0.0, dict.fromkeys(columns, 0.0)))
        self.coef_: Floats = np.array([[slopes[name] for name in columns] for _, slopes in outputs])
        self.intercept_: Any = np.array([intercept for intercept, _ in outputs])
        self.coef_names_ = np.array(columns, dtype=object)

        self._inputs = list(input_names)
        self.n_features_in_ = len(input_names)
        if frame_names is not None:
            self.feature_names_in_ = np.array(frame_names, dtype=object)
        elif hasattr(self, "feature_names_in_"):  # from an earlier fit
            del self.feature_names_in_

        self.l1_ = _l1_used(model)
        self.n_iter_ = model.iterations
        self.n_rounds_ = model.rounds
        self.model_ = model.model_dump(mode="json")

    def _set_site_intercepts(
        self, own_intercepts: Mapping[str, float | None], labels: Mapping[str, Hashable]
    ) -> None:
        """Keep the sites' intercepts. Both mappings are by site name, which stands in for a missing label."""
        self._own = dict(own_intercepts)
        self.site_intercepts_ = {labels.get(name, name): value for name, value in own_intercepts.items()}

    def _warn_unless_converged(self) -> Self:
        warn_unless_converged(self._model, stacklevel=3)
        return self

    def _predictions(self, X: Any, sites: Any = None) -> Predictions:
        """Predict for the rows of X. Refuse a row that has no prediction, and warn of a doubtful one."""
        check_is_fitted(self)
        with python_errors():
            model = LinearModel.of(self._model)
            inputs = Inputs(X)
            dataset = self._rows_to_predict(model, inputs)
            predictions = model.predict(dataset, self._row_intercepts(sites, inputs.rows))
            _refuse_rows(predictions.unseen, "a level that no site had")
            _refuse_rows(predictions.undefined, "no finite value of a term")
        if predictions.doubt:
            first = min(predictions.undetermined)
            warnings.warn(f"{printable(predictions.doubt)}. The first is at position {first}", stacklevel=3)
        return predictions

    def _rows_to_predict(self, model: LinearModel, inputs: Inputs) -> Dataset:
        """Read the columns that the model needs, with the same codes and levels as when it was fitted."""
        needed = model.inputs
        replay = Replay.of(model.study, needed)
        codebook = Codebook(replay.reading)
        columns = {}
        for at, name in zip(self._positions_in(inputs, list(needed)), needed, strict=True):
            columns[name] = inputs.column(at, name, replay.categorical.get(name), codebook[name])
            check_complete(columns[name], name)
        return Dataset.to_predict(inputs.rows, columns)

    def _positions_in(self, inputs: Inputs, needed: Sequence[str]) -> Sequence[int]:
        """Find the needed columns in X: by name if it and the fitted X have names, and else by position."""
        if inputs.names is not None and hasattr(self, "feature_names_in_"):
            return inputs.positions(needed)
        if inputs.width != self.n_features_in_:
            expected = f"{type(self).__name__} is expecting {self.n_features_in_} features as input"
            raise InputError(f"X has {inputs.width} features, but {expected}")
        positions = {column_key(name): at for at, name in enumerate(self._inputs)}
        return [positions[column_key(name)] for name in needed]

    def _row_intercepts(self, sites: Any, rows: int) -> Floats | None:
        """Return the intercept of each row's site, or None if the model's shared one serves for all rows.

        `sites` has a label for each row, or is one label for all.
        """
        if sites is None or not self._model.study.site_effects:
            return None
        ((shared, _),) = self._model.by_target().values()
        given = sites.tolist() if hasattr(sites, "tolist") else sites
        labels = [given] * rows if np.isscalar(given) else list(given)
        if len(labels) != rows:
            raise InputError(f"sites has {len(labels):,} labels, but X has {rows:,} rows")
        own = {label: self._own_intercept(label) for label in set(labels)}
        return np.array([shared if own[label] is None else own[label] for label in labels])

    def _own_intercept(self, label: Hashable) -> float | None:
        """Return a site's own intercept, or None if it has none. The label None stands for a new site."""
        known = self.site_intercepts_
        if label is None:
            return None
        if label in known:
            return known[label]
        if str(label) in known:  # a loaded model knows its sites only by name
            return known[str(label)]
        held = listing(list(map(repr, known))) or "no site"
        raise InputError(f"the model has intercepts for {held}, not {label!r}: label a new site None")


def _l1_used(model: Model) -> float:
    """Return the L1 penalty that was given or chosen. It is NaN if a cross-validation chose none."""
    if model.path:
        return model.path.chosen
    if model.study.l1 == "auto":
        return np.nan
    return float(model.study.l1)


def _refuse_rows(details: Mapping[int, str], fault: str) -> None:
    """Raise if any row has this fault. `details` says what is wrong in each such row, by its position."""
    if details:
        raise InputError(
            f"X has {fault} in {len(details):,} of its rows, the first at position {min(details)}: "
            f"{listing(sorted(set(details.values())))}"
        )


def _response_columns(y: Floats | Categorical, rows: int, family: Family) -> Sequence[Column]:
    """Check that `y` suits X and the family, and return a column for each target."""
    if len(y) != rows:
        raise InputError(f"X has {rows:,} rows, but y has {len(y):,}")
    if isinstance(y, Categorical):
        return [y]
    if np.abs(y).max() > MAX_MAGNITUDE:
        raise InputError(f"y has a value past {MAX_MAGNITUDE:g}")
    invalid = y[family.invalid(y)]
    if invalid.size:
        rule = f"the {family.name} loss takes no {family.invalid_adjective} one"
        raise InputError(f"y has the value {invalid.min():g}, but {rule}")
    return list(y.reshape(rows, -1).T)


def target_names(y: Any, count: int) -> list[str]:
    """Name the `count` columns of `y`: as a series or a frame names them, or else `y`, or `y0`, `y1` …"""
    names: list[Any] = list(y.columns) if hasattr(y, "columns") else [getattr(y, "name", None)]
    if len(names) == count and all(isinstance(name, str) and name.strip() for name in names):
        return list(map(tidy, names))
    return ["y"] if count == 1 else [f"y{at}" for at in range(count)]


def _unused_names(wanted: Sequence[str], features: Sequence[str]) -> list[str]:
    """Append underscores to each wanted name until it differs from the features and the names before it.

    A site's table has features, targets and weights side by side, so no two may share a name.
    """
    taken = set(map(column_key, features))
    names = []
    for name in wanted:
        while column_key(name) in taken:
            name += "_"
        taken.add(column_key(name))
        names.append(name)
    return names
