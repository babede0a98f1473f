"""A model that a consortium has fitted."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from dnadmm.analyses.model.document import Model
from dnadmm.api.analysis_result import PrintableAnswer
from dnadmm.api.pickling import named_publicly

if TYPE_CHECKING:
    from dnadmm.api.estimator import ConsensusEstimator

# A fitted model takes these attributes from an estimator.
_ESTIMATOR_ATTRIBUTES = (
    "predict",
    "score",
    "save",
    "coef_",
    "intercept_",
    "coef_names_",
    "model_",
    "l1_",
    "n_iter_",
    "n_rounds_",
    "n_features_in_",
    "feature_names_in_",
)
_CLASSIFIER_ATTRIBUTES = ("predict_proba", "decision_function", "classes_")


@named_publicly
class FittedModel(PrintableAnswer):
    """This is a model that a consortium has fitted. It prints as the terminal's table, in a notebook too.

    `predict`, `predict_proba`, `save`, `coef_`, `intercept_`, `coef_names_`, `model_` and the other fitted
    attributes are those of the estimator that `dnadmm.load` gives. `id` is the study's.
    """

    def __init__(self, model: Model, study_id: str) -> None:
        self._model = model
        self.id = study_id

    def __getattr__(self, name: str) -> Any:
        """Take an attribute from the estimator.

        Only listed names get that far, since a notebook probes for many, and scikit-learn is slow to load.
        """
        if name not in (*_ESTIMATOR_ATTRIBUTES, *_CLASSIFIER_ATTRIBUTES):
            raise AttributeError(f"a fitted model has no attribute {name!r}", name=name, obj=self)
        if name not in self._borrowed:
            raise AttributeError(
                f"{name} is for a model of classes, not of the {self._model.study.loss} loss"
            )
        return getattr(self._estimator, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._borrowed]

    @property
    def _borrowed(self) -> tuple[str, ...]:
        """The names of the attributes that this kind of model takes from its estimator."""
        if self._model.study.family.classifies:
            return _ESTIMATOR_ATTRIBUTES + _CLASSIFIER_ATTRIBUTES
        return _ESTIMATOR_ATTRIBUTES

    @cached_property
    def _estimator(self) -> "ConsensusEstimator":
        from dnadmm.api.loading import estimator_of

        return estimator_of(self._model, own_intercepts={})
