"""Logistic regression, binary or multinomial, as a scikit-learn estimator."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from dnadmm.api.estimator import ConsensusEstimator, target_names
from dnadmm.api.failures import python_errors
from dnadmm.api.inputs import Inputs, is_missing
from dnadmm.api.pickling import named_publicly
from dnadmm.api.rows import checked_weights, has_many_classes
from dnadmm.base.arrays import Floats
from dnadmm.base.columns import Categorical
from dnadmm.base.names import level_name
from dnadmm.data.design.encoding import Encoding


@named_publicly
@dataclass(kw_only=True, repr=False, eq=False)
class ConsensusClassifier(ClassifierMixin, ConsensusEstimator):  # type: ignore[misc]
    """A logistic model that simulated sites fit together. It minimises the mean loss plus the penalty.

    The parameters are those of `ConsensusRegressor`, less `loss`, `huber_delta` and `nuclear`. There is no
    penalty unless one is given. With more than two classes the model is multinomial.

    Attributes
    ----------
    classes_ : shape (classes,). Of two, the model gives the odds of the second.
    coef_ : shape (1, columns) or (classes, columns). With no penalty, the first of several rows is zero.
    intercept_ : shape (1,) or (classes,)
    coef_names_, site_intercepts_, l1_, n_iter_, n_rounds_, model_, n_features_in_, feature_names_in_ : as
        for the regressor
    """

    def fit(self, X: Any, y: Any = None, sites: Any = None, sample_weight: Any = None) -> Self:
        """`y` has the classes. `sites` has a label for each row. Without it, one site has them all.

        With a formula, X may hold the response, which may then be a condition or `cbind(cases, others)`.
        """
        if y is None and self.formula:
            with python_errors():
                many = has_many_classes(self.formula, self.where, Inputs(X), sample_weight)
            self._fit(X, None, (), sites, sample_weight, loss="multinomial" if many else "logistic")
            self.classes_: NDArray[Any] = classes_of(self._model.encoding)
            return self._warn_unless_converged()
        if y is None:
            raise ValueError("ConsensusClassifier requires y to be passed, but the target y is None")
        if (cells := np.asarray(y)).dtype == object and any(map(is_missing, cells.flat)):
            raise ValueError("y has a missing value (NaN): drop that row")
        labels = column_or_1d(check_array(cells, dtype=None, ensure_2d=False, input_name="y"), warn=True)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"y has only one class, {classes[0]}, and a classifier needs two")
        with python_errors():
            weighed = (
                codes if sample_weight is None else codes[checked_weights(sample_weight, len(codes)) != 0]
            )
        if weighed.min() == weighed.max():
            raise ValueError("only one class of y has any sample_weight, and a classifier needs two")
        levels, names = tuple(level_name(str(label)) for label in classes), target_names(y, 1)
        if len(classes) == 2:
            binary = {"loss": "logistic", "positive": levels[1:]}
            self._fit(X, codes.astype(float), names, sites, sample_weight, levels[:1], **binary)
        elif len(set(levels)) < len(levels):
            raise ValueError("y has labels that differ only in spacing or in how a number is written")
        else:
            self._fit(X, Categorical(levels, codes), names, sites, sample_weight, loss="multinomial")
            place = {level: at for at, level in enumerate(levels)}
            classes = classes[[place[level] for level in self._model.encoding.classes]]
        self.classes_ = classes
        return self._warn_unless_converged()

    def decision_function(self, X: Any, sites: Any = None) -> Floats:
        """The log odds of the second of two classes, shape (rows,), or else shape (rows, classes)."""
        linear = self._logits(X, sites)
        return linear[:, 1] - linear[:, 0] if linear.shape[1] == 2 else linear

    def predict_proba(self, X: Any, sites: Any = None) -> Floats:
        """Shape (rows, classes), in the order of `classes_`. `sites` is as for the regressor's `predict`."""
        return softmax(self._logits(X, sites), axis=1)

    def predict(self, X: Any, sites: Any = None) -> NDArray[Any]:
        """The likeliest class, shape (rows,)."""
        likeliest = self._logits(X, sites).argmax(axis=1)
        chosen: NDArray[Any] = self.classes_[likeliest]
        return chosen

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of rows predicted rightly. A label that the model never predicts is an error."""
        check_is_fitted(self)
        if strange := set(np.ravel(y).tolist()) - set(self.classes_.tolist()):
            raise ValueError(
                f"y has the label {strange.pop()!r}, but the classes are {self.classes_.tolist()}"
            )
        return float(super().score(X, y, sample_weight))

    def _logits(self, X: Any, sites: Any) -> Floats:
        linear = self._predictions(X, sites).linear
        return linear if linear.shape[1] > 1 else np.insert(linear, 0, 0.0, axis=1)


def classes_of(encoding: Encoding) -> NDArray[Any]:
    """Labels are stored as text, and come back as numbers or truth values if all are."""
    if not (encoding.classes or len(encoding.negative) == len(encoding.positive) == 1):
        return np.array([0, 1])
    labels = encoding.classes or (*encoding.negative, *encoding.positive)
    with suppress(ValueError):
        values = np.array([json.loads(label) for label in labels])
        if values.ndim == 1 and values.dtype.kind in "bif":
            return values
    return np.array(labels)
