"""Regression as a scikit-learn estimator."""

from dataclasses import dataclass
from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils import check_array, column_or_1d

from dnadmm.api.estimator import ConsensusEstimator, target_names
from dnadmm.api.options import DEFAULT
from dnadmm.api.pickling import named_publicly
from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.families import FAMILIES

_LOSSES = [loss for loss, family in FAMILIES.items() if not family.classifies]


@named_publicly
@dataclass(kw_only=True, repr=False, eq=False)
class ConsensusRegressor(RegressorMixin, ConsensusEstimator):  # type: ignore[misc]
    """A linear model that simulated sites fit together. It minimises the mean loss plus the penalty.

    The parameters are the study's options, under the same names and with the same defaults. `loss` is
    "squared", "huber", "gamma", "poisson", "negbin" or, with a `Surv()` formula, "cox". `categorical`,
    `levels`, `group`, `lower` and `upper` take columns by name or by position, and `topology` is a name,
    pairs of site labels or a networkx graph.

    Attributes
    ----------
    coef_ : shape (columns,), or (targets, columns) if y has two dimensions
    intercept_ : a number, or shape (targets,)
    site_intercepts_ : with `site_effects`, each site's own by its label. None where it has one outcome only
    coef_names_ : shape (columns,). A categorical feature has a column for each level but the first.
    l1_ : the L1 penalty that was used, which `l1="auto"` chooses
    n_iter_, n_rounds_ : iterations, and rounds of messages between neighbours
    model_ : what `model.json` holds, as a dict: status, statistics, standard errors and the path
    n_features_in_, feature_names_in_ : as usual in scikit-learn
    """

    loss: str = DEFAULT.loss
    huber_delta: float = DEFAULT.huber_delta
    nuclear: float = DEFAULT.nuclear

    def fit(self, X: Any, y: Any = None, sites: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. `sites` has a label for each row. Without it, one site has them all.

        `y` has shape (rows,) or, for the squared loss, (rows, targets). With a formula, X may hold it.
        """
        if self.loss not in _LOSSES:
            advice = "for classes, use ConsensusClassifier, and for a loss of your own, dnadmm.solve"
            raise ValueError(f"loss should be one of {', '.join(_LOSSES)}, not {self.loss!r}: {advice}")
        if y is not None:
            values = check_array(y, dtype=float, ensure_2d=False, input_name="y")
            if not FAMILIES[self.loss].quadratic and values.shape[1:] == (1,):
                values = column_or_1d(values, warn=True)
            self._fit(X, values, target_names(y, values[0].size), sites, sample_weight)
            has_target_axis = values.ndim > 1
        elif self.formula:
            self._fit(X, None, (), sites, sample_weight)
            has_target_axis = len(self.coef_) != 1
        else:
            raise ValueError("ConsensusRegressor requires y to be passed, but the target y is None")
        if not has_target_axis:
            self._drop_target_axis()
        return self._warn_unless_converged()

    def predict(self, X: Any, sites: Any = None) -> Floats:
        """Predict values, expected counts or relative risks, with shape (rows,) or (rows, targets) as y had.

        With `site_effects`, `sites` has a label for each row or one for all. Without it, the site is new.
        """
        means = self._predictions(X, sites).means
        return means[:, 0] if self.coef_.ndim == 1 else means

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if self.loss in _LOSSES:
            tags.target_tags.multi_output = FAMILIES[self.loss].quadratic and self.l1 != "auto"
            tags.target_tags.positive_only = bool(FAMILIES[self.loss].invalid_adjective)
        return tags

    def _drop_target_axis(self) -> None:
        """Give a model of one target a flat `coef_` and a plain number as `intercept_`."""
        self.coef_ = self.coef_[0]
        self.intercept_ = float(self.intercept_[0])
