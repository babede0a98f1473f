"""Binary logistic regression as a scikit-learn estimator."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from dnadmm.api.estimator import ConsensusEstimator, target_names
from dnadmm.api.failures import python_errors
from dnadmm.api.inputs import is_missing
from dnadmm.api.rows import checked_weights
from dnadmm.arrays import Floats
from dnadmm.design.encoding import Encoding
from dnadmm.names import level_name


@dataclass(kw_only=True, repr=False, eq=False)
class ConsensusClassifier(ClassifierMixin, ConsensusEstimator):  # type: ignore[misc]
    """A logistic model that simulated sites fit together. It minimises the mean loss plus the penalty.

    The parameters are those of `ConsensusRegressor`, less `loss`, `huber_delta` and `nuclear`. There is no
    penalty unless one is given.

    Attributes
    ----------
    classes_ : shape (2,). The model gives the odds of the second.
    coef_ : shape (1, columns)
    intercept_ : shape (1,)
    coef_names_, l1_, n_iter_, n_rounds_, model_, n_features_in_, feature_names_in_ : as for the regressor
    """

    def fit(self, X: Any, y: Any = None, sites: Any = None, sample_weight: Any = None) -> Self:
        """`y` has two classes. `sites` has a label for each row. Without it, one site has them all.

        With a formula, X may hold the response, which may then be a condition or `cbind(cases, others)`.
        """
        if y is None and self.formula:
            self._fit(X, None, (), sites, sample_weight, loss="logistic")
            self.classes_: NDArray[Any] = classes_of(self._model.encoding)
            return self._warn_unless_converged()
        if y is None:
            raise ValueError("ConsensusClassifier requires y to be passed, but the target y is None")
        if (cells := np.asarray(y)).dtype == object and any(map(is_missing, cells.flat)):
            raise ValueError("y has a missing value (NaN): drop that row")
        labels = column_or_1d(check_array(cells, dtype=None, ensure_2d=False, input_name="y"), warn=True)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) > 2:
            raise ValueError(f"Only binary classification is supported. y has {len(classes)} classes")
        if len(classes) < 2:
            raise ValueError(f"y has only one class, {classes[0]}, and a classifier needs two")
        with python_errors():
            weighed = (
                codes if sample_weight is None else codes[checked_weights(sample_weight, len(codes)) != 0]
            )
        if weighed.min() == weighed.max():
            raise ValueError("only one class of y has any sample_weight, and a classifier needs two")
        no, yes = ((level_name(str(label)),) for label in classes)
        names = target_names(y, 1)
        self._fit(X, codes.astype(float), names, sites, sample_weight, no, loss="logistic", positive=yes)
        self.classes_ = classes
        return self._warn_unless_converged()

    def decision_function(self, X: Any) -> Floats:
        """The log odds of `classes_[1]`, shape (rows,)."""
        return self._predictions(X).linear[:, 0]

    def predict_proba(self, X: Any) -> Floats:
        """Shape (rows, 2), in the order of `classes_`."""
        log_odds = np.outer(self.decision_function(X), [-1.0, 1.0])
        return self._model.study.family.mean(log_odds)

    def predict(self, X: Any) -> NDArray[Any]:
        """The likelier class, shape (rows,)."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(np.intp)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of rows predicted rightly. A label that the model never predicts is an error."""
        check_is_fitted(self)
        if strange := set(np.ravel(y).tolist()) - set(self.classes_.tolist()):
            raise ValueError(
                f"y has the label {strange.pop()!r}, but the classes are {self.classes_.tolist()}"
            )
        return float(super().score(X, y, sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def classes_of(encoding: Encoding) -> NDArray[Any]:
    """Labels are stored as text, and come back as numbers or truth values if both are."""
    if not len(encoding.negative) == len(encoding.positive) == 1:
        return np.array([0, 1])
    labels = [*encoding.negative, *encoding.positive]
    with suppress(ValueError):
        values = np.array([json.loads(label) for label in labels])
        if values.ndim == 1 and values.dtype.kind in "bif":
            return values
    return np.array(labels)
