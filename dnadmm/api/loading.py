"""From `model.json` to a fitted estimator."""

import json
from contextlib import suppress
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dnadmm.api.classifier import ConsensusClassifier
from dnadmm.api.failures import python_errors
from dnadmm.api.options import DEFAULT
from dnadmm.api.regressor import ConsensusRegressor
from dnadmm.design.encoding import Encoding
from dnadmm.linear.prediction import check_predicts
from dnadmm.model_file import read_model
from dnadmm.study import TOPOLOGIES


def load(path: str | PathLike[str]) -> ConsensusRegressor | ConsensusClassifier:
    """A fitted estimator, from `model.json` or the folder that holds it. Its parameters are the study's.

    A logistic model gives a classifier with the model's two labels, or else 0 and 1.
    Raises `ValueError` if there is no such model to read.
    """
    with python_errors():
        model = read_model(Path(path))
        check_predicts(model)
    study = model.study
    kind = ConsensusClassifier if study.family.classifies else ConsensusRegressor
    given = {field.name: getattr(study, field.name) for field in fields(kind)}
    given["lower"], given["upper"] = study.lower or None, study.upper or None
    features = model.encoding.features
    given["levels"] = {f.name: f.levels for f in features if study.levels_of(f.name)} or None
    given["topology"] = study.topology if study.topology in TOPOLOGIES else DEFAULT.topology
    estimator = kind(**given)._adopt(model, [feature.name for feature in features])
    if isinstance(estimator, ConsensusClassifier):
        estimator.classes_ = _classes(model.encoding)
    elif len(model.encoding.targets) == 1:
        estimator._flatten()
    return estimator._warn_unless_converged()


def _classes(encoding: Encoding) -> NDArray[Any]:
    """Labels are stored as text, and come back as numbers or truth values if both are."""
    if not len(encoding.negative) == len(encoding.positive) == 1:
        return np.array([0, 1])
    labels = [*encoding.negative, *encoding.positive]
    with suppress(ValueError):
        values = np.array([json.loads(label) for label in labels])
        if values.ndim == 1 and values.dtype.kind in "bif":
            return values
    return np.array(labels)
