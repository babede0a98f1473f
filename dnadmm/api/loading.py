"""From `model.json` to a fitted estimator."""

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


def load(path: str | PathLike[str]) -> ConsensusRegressor | ConsensusClassifier:
    """A fitted estimator, from `model.json` or the folder that holds it. Its parameters are the study's.

    A model of classes gives a classifier with the model's labels, or else 0 and 1.
    Raises `ValueError` if there is no such model to read.
    """
    with python_errors():
        model = read_model(Path(path))
        own = read_intercepts(model, Path(path))
    return estimator_of(model, own)._warn_unless_converged()


def estimator_of(model: Model, own: Mapping[str, float | None]) -> ConsensusRegressor | ConsensusClassifier:
    """`own` has the sites' intercepts, as far as they are known."""
    with python_errors():
        study, inputs = model.study, LinearModel.of(model).inputs
    kind = ConsensusClassifier if study.family.classifies else ConsensusRegressor
    given = {field.name: getattr(study, field.name) for field in fields(kind)}
    given["lower"], given["upper"] = study.lower or None, study.upper or None
    given["levels"] = {name: held for name, held in inputs.items() if held and study.levels_of(name)} or None
    given["topology"] = study.topology if study.topology in TOPOLOGIES else DEFAULT.topology
    estimator = kind(**given)._adopt(model, names := _in_order(list(inputs), study), names)
    estimator._adopt_intercepts(own, {})
    if isinstance(estimator, ConsensusClassifier):
        estimator.classes_ = classes_of(model.encoding)
    elif len(model.encoding.targets) == 1:
        estimator._flatten()
    return estimator


def _in_order(names: list[str], study: Study) -> list[str]:
    """A formula may name an array's columns in any order, or only some. Then `x2` is still its third."""
    numbers = [int(name[1:]) for name in names if re.fullmatch(r"x(0|[1-9][0-9]{0,4})", name)]
    is_of_array = study.formula and len(numbers) == len(names)
    return [f"x{at}" for at in range(max(numbers, default=-1) + 1)] if is_of_array else names
