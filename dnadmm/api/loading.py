"""Turn a `model.json` into a fitted estimator."""

import re
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path

from dnadmm.analyses.model.document import Model
from dnadmm.analyses.model.file import read_model
from dnadmm.analyses.model.linear_model import LinearModel
from dnadmm.analyses.model.site_intercepts import read_intercepts
from dnadmm.api.classifier import ConsensusClassifier, classes_of
from dnadmm.api.failures import python_errors
from dnadmm.api.options import DEFAULT
from dnadmm.api.regressor import ConsensusRegressor
from dnadmm.study import TOPOLOGIES, Study

_ARRAY_COLUMN = re.compile(r"x(0|[1-9][0-9]{0,4})")  # the name that a column of an array is given


def load(path: str | PathLike[str]) -> ConsensusRegressor | ConsensusClassifier:
    """Load a fitted estimator from `model.json` or the folder that holds it. Its parameters are the study's.

    A model of classes gives a classifier with the model's labels, or else 0 and 1.
    Raises `ValueError` if there is no such model to read.
    """
    with python_errors():
        model = read_model(Path(path))
        own_intercepts = read_intercepts(model, Path(path))
    return estimator_of(model, own_intercepts)._warn_unless_converged()


def estimator_of(
    model: Model, own_intercepts: Mapping[str, float | None]
) -> ConsensusRegressor | ConsensusClassifier:
    """Make an estimator as if it had fitted this model. `own_intercepts` has those of sites, where known."""
    study = model.study
    with python_errors():
        inputs = LinearModel.of(model).inputs
    kind = ConsensusClassifier if study.family.classifies else ConsensusRegressor
    declared_levels = {name: levels for name, levels in inputs.items() if levels and study.levels_of(name)}
    parameters = {field.name: getattr(study, field.name) for field in fields(kind)}
    parameters["lower"] = study.lower or None
    parameters["upper"] = study.upper or None
    parameters["levels"] = declared_levels or None
    parameters["topology"] = study.topology if study.topology in TOPOLOGIES else DEFAULT.topology

    estimator = kind(**parameters)
    names = _columns_of_x(list(inputs), study)
    estimator._set_model(model, input_names=names, frame_names=names)
    estimator._set_site_intercepts(own_intercepts, labels={})
    if isinstance(estimator, ConsensusClassifier):
        estimator.classes_ = classes_of(model.encoding)
    elif len(model.encoding.targets) == 1:
        estimator._drop_target_axis()
    return estimator


def _columns_of_x(used: list[str], study: Study) -> list[str]:
    """Return the columns that X must have, in order, given those that the model uses.

    A formula may name an array's columns in any order, or only some. Then `x2` is still the third column.
    """
    if not study.formula or not all(_ARRAY_COLUMN.fullmatch(name) for name in used):
        return used
    last = max((int(name[1:]) for name in used), default=-1)
    return [f"x{at}" for at in range(last + 1)]
