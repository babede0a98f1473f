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
        """Fit the classes in `y`. `sites` has a label for each row. Without it, one site has them all.

        With a formula, X may hold the response, which may then be a condition or `cbind(cases, others)`.
        """
        if y is not None:
            classes, codes = _encode_labels(y)
            _check_two_classes_have_weight(codes, sample_weight)
            levels = tuple(level_name(str(label)) for label in classes)
            targets = target_names(y, 1)
            if len(classes) == 2:
                binary = {"loss": "logistic", "positive": levels[1:]}
                self._fit(
                    X, codes.astype(float), targets, sites, sample_weight, negative=levels[:1], **binary
                )
            else:
                _check_levels_differ(levels)
                self._fit(X, Categorical(levels, codes), targets, sites, sample_weight, loss="multinomial")
                position = {level: at for at, level in enumerate(levels)}
                classes = classes[[position[level] for level in self._model.encoding.classes]]
        elif self.formula:
            with python_errors():
                many = has_many_classes(self.formula, self.where, Inputs(X), sample_weight)
            self._fit(X, None, (), sites, sample_weight, loss="multinomial" if many else "logistic")
            classes = classes_of(self._model.encoding)
        else:
            raise ValueError("ConsensusClassifier requires y to be passed, but the target y is None")
        self.classes_: NDArray[Any] = classes
        return self._warn_unless_converged()

    def decision_function(self, X: Any, sites: Any = None) -> Floats:
        """Return the log odds of the second of two classes, shape (rows,).

        With more classes, return a score for each, shape (rows, classes).
        """
        logits = self._logits(X, sites)
        return logits[:, 1] - logits[:, 0] if logits.shape[1] == 2 else logits

    def predict_proba(self, X: Any, sites: Any = None) -> Floats:
        """Return the probability of each class, shape (rows, classes), in the order of `classes_`.

        With `site_effects`, `sites` has a label for each row or one for all. Without it, the site is new.
        """
        return softmax(self._logits(X, sites), axis=1)

    def predict(self, X: Any, sites: Any = None) -> NDArray[Any]:
        """Return the likeliest class of each row, shape (rows,)."""
        likeliest = self._logits(X, sites).argmax(axis=1)
        chosen: NDArray[Any] = self.classes_[likeliest]
        return chosen

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of rows that are predicted rightly. A label outside `classes_` is an error."""
        check_is_fitted(self)
        if unknown := set(np.ravel(y).tolist()) - set(self.classes_.tolist()):
            raise ValueError(
                f"y has the label {unknown.pop()!r}, but the classes are {self.classes_.tolist()}"
            )
        return float(super().score(X, y, sample_weight))

    def _logits(self, X: Any, sites: Any) -> Floats:
        """Return a score for each class, shape (rows, classes). Of two classes, the first scores zero."""
        linear = self._predictions(X, sites).linear
        return linear if linear.shape[1] > 1 else np.insert(linear, 0, 0.0, axis=1)


def _encode_labels(y: Any) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Check `y`, and return its distinct labels in order, with the position of each row's among them."""
    cells = np.asarray(y)
    if cells.dtype == object and any(map(is_missing, cells.flat)):
        raise ValueError("y has a missing value (NaN): drop that row")
    labels = column_or_1d(check_array(cells, dtype=None, ensure_2d=False, input_name="y"), warn=True)
    check_classification_targets(labels)
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {classes[0]}, and a classifier needs two")
    return classes, codes


def _check_two_classes_have_weight(codes: NDArray[np.intp], sample_weight: Any) -> None:
    if sample_weight is None:
        return
    with python_errors():
        weights = checked_weights(sample_weight, len(codes))
    with_weight = codes[weights != 0]
    if with_weight.min() == with_weight.max():
        raise ValueError("only one class of y has any sample_weight, and a classifier needs two")


def _check_levels_differ(levels: tuple[str, ...]) -> None:
    if len(set(levels)) < len(levels):
        raise ValueError("y has labels that differ only in spacing or in how a number is written")


def classes_of(encoding: Encoding) -> NDArray[Any]:
    """Return a model's labels for `classes_`. A binary model without one label for each side has 0 and 1.

    Labels are stored as text, and come back as numbers or truth values if all of them read as such.
    """
    if encoding.classes:
        labels = encoding.classes
    elif len(encoding.negative) == len(encoding.positive) == 1:
        labels = (*encoding.negative, *encoding.positive)
    else:
        return np.array([0, 1])
    with suppress(ValueError):
        values = np.array([json.loads(label) for label in labels])
        if values.ndim == 1 and values.dtype.kind in "bif":  # Boolean, integer or float
            return values
    return np.array(labels)
