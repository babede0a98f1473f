"""What a fit asks of a site's rows, answered for rows that are independent."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.losses import Loss
from dnadmm.solver.losses.curvature import RowCurvature
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Family, VarianceParameter
from dnadmm.solver.losses.goodness import FittedRows, GoodnessInputs
from dnadmm.solver.losses.rows import RowLoss
from dnadmm.solver.losses.scores import meat
from dnadmm.solver.losses.stacked import StackedLoss

SATURATED = 1e-4  # a row with a curvature or a probability under this is predicted almost with certainty


class WeightedLoss(Loss, Protocol):
    """A loss that is computed from weighted rows."""

    def reweighted(self, weights: Floats) -> "WeightedLoss":
        """Return the loss of the same rows with other weights. A weight of zero holds a row out."""

    def condensed(self) -> Loss:
        """Return the same function in the form that is cheapest to evaluate."""


@dataclass(frozen=True)
class TrainingRows:
    """A site's rows in the fit's coordinates, and what a likelihood must know of the penalty."""

    design: Design
    responses: Floats  # shape (targets or classes, rows)
    starts: Floats  # for each block of x, the η that x = 0 gives
    extras: Mapping[str, Floats]  # offsets, trials, times and the like, as in a `Dataset`
    weights: Floats  # divided by `mean_weight`
    mean_weight: float  # the pooled mean of the weights as given
    weighted: bool  # whether any weights were given
    unsparse: Flags  # the columns that no lasso touches
    only_lasso: bool  # whether a lasso is the only penalty

    @property
    def y(self) -> Floats:
        """The target of a model that has only one."""
        y: Floats = self.responses[0]
        return y

    @property
    def offset(self) -> float | Floats:
        """Each row's η at x = 0, in a model with one target."""
        offset: float | Floats = self.starts[0] + self.extras.get("offset", 0.0)
        return offset


@dataclass(frozen=True)
class PooledDesign:
    """What every site knows of the pooled design matrix."""

    rows: float
    live: Flags  # the columns that are in the fit
    log_volume: float  # the log determinant of the map from the model's coefficients to x


class Likelihood:
    """Answers a fit's questions about one site's rows, which this base class takes to be independent.

    Losses use the weights divided by their pooled mean. Everything else uses the weights as given.
    """

    absorbs_intercept = False  # whether a number added to every η changes nothing
    has_intercept = True  # whether the model reports an intercept, even so
    site_intercepts = 0  # how many parameters each site adds
    zero_is_null = True  # whether x = 0 is the null model
    sums_hessian = False  # whether `profile` includes the site's Hessian
    refits = True  # whether `profile` needs the optimum at its own variance
    information_is_hessian = False  # whether `information` is the loss's own Hessian, not the family's mean
    compares = "over all sites"  # where a column must vary to have an effect
    title = ""  # as in "Linear regression with …"

    def __init__(self, family: Family, rows: TrainingRows, variance: float = 0.0) -> None:
        """`variance` is the value of the one that `variance_parameter` describes, if there is one."""
        self.family = family.at(variance)
        self.rows = rows
        self.variance = variance

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        """Map each of this likelihood's error messages to a value that is true if the study deserves it."""
        return {}

    @staticmethod
    def groups(family: Family, y: Floats, extras: Mapping[str, Floats]) -> Indices | None:
        """Number each row's group if rows are compared only within groups, or else return None.

        A row that adds nothing to the fit has the number −1.
        """
        return None

    @classmethod
    def variance_parameter(cls, family: Family) -> VarianceParameter | None:
        """Describe the variance that must be searched for beside the coefficients, if there is one."""
        return family.variance

    @classmethod
    def uses_student_t(cls, family: Family) -> bool:
        """Return whether tests are by Student's t and F, or else by z and χ²."""
        return family.estimates_dispersion

    @classmethod
    def own_variance(cls, statistics: Mapping[str, float]) -> float | None:
        """Return the variance of a site's own intercept in a fitted model, or None if sites have none.

        It is in the form that `best_intercept` takes.
        """
        return None

    def at(self, variance: float) -> Self:
        """Return the likelihood of the same rows at another variance."""
        return type(self)(self.family, self.rows, variance)

    # The fit

    @cached_property
    def row_loss(self) -> WeightedLoss:
        """The loss of a model with one target, computed from the rows themselves and never condensed."""
        return RowLoss(self.family, self.rows.design, self.rows.y, self.rows.offset, self.rows.weights)

    def loss(self) -> Loss:
        """Return the loss that the fit minimises, over all targets and in its cheapest form."""
        rows = self.rows
        if len(rows.starts) == 1:
            return self.row_loss.condensed()
        targets = zip(rows.responses, rows.starts, strict=True)
        offset = rows.extras.get("offset", 0.0)
        parts = (RowLoss(self.family, rows.design, y, start + offset, rows.weights) for y, start in targets)
        return StackedLoss([part.condensed() for part in parts])

    def losses(self, weightings: Sequence[Floats]) -> list[Loss]:
        """Return a loss for each weighting, which multiplies the weights. They may be evaluated together."""
        return [self.row_loss.reweighted(self.rows.weights * factors).condensed() for factors in weightings]

    def validation(self, held_out: Floats) -> Callable[[Floats], float]:
        """Return a function that scores a fit to the other rows on those at which `held_out` is 1."""
        return self.row_loss.reweighted(self.rows.weights * held_out).value

    def outcomes(self) -> dict[str, Flags]:
        """Name each kind of row that a fold needs some of, and flag the rows of that kind."""
        return self.family.outcomes(self.rows.y)

    def predictors(self, x: Floats) -> Floats:
        """Return each row's η."""
        return self.rows.offset + self.rows.design.predict(x)

    def curvatures(self, x: Floats) -> Floats:
        """Return how much the fit at x rests on each row, for each unit of its weight."""
        return self.family.curvature(self.predictors(x), self.rows.y)

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        """Return numbers of which some run off if no optimum is finite, and flag those already far out."""
        return self.predictors(x), self.curvatures(x) < SATURATED

    def never_rises(self, direction: Floats) -> bool | None:
        """Return whether the loss never rises however far x goes this way, or None if that is not known."""
        return None

    def reported(self, model: Floats) -> Floats:
        """Change a model in place into the one to report, of all those that predict alike, and return it.

        Its shape is (blocks, columns + intercept).
        """
        if self.absorbs_intercept:
            model[:, -1] = 0.0
        return model

    # The search for a variance

    def profile(self, x: Floats) -> Floats:
        """Return this site's term of the total that `pooled_profile` takes."""
        return np.array(self.family.profile(self.fitted(x)))

    def pooled_profile(self, total: Floats, pooled: PooledDesign) -> Floats:
        """Turn the sum of `profile` into minus the log-likelihood and its derivative in the variance."""
        return total

    # After the fit

    def fitted(self, x: Floats) -> FittedRows:
        """Return the rows with their η at x."""
        rows = self.rows
        weights = rows.weights * rows.mean_weight if rows.weighted else None
        return FittedRows(self.predictors(x), rows.y, weights, rows.extras.get("trials"))

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        """Return the statistics that follow from the pooled loss and the null model's."""
        return self.family.statistics(loss, null_loss)

    def totals(self, x: Floats) -> dict[str, float]:
        """Return this site's part of the sums that `goodness` needs."""
        return self.family.totals(self.fitted(x))

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        """Return the statistics that only a fit by maximum likelihood has."""
        freedom = {"df_residual": float(fit.freedom), "df_null": float(fit.rows - fit.intercept)}
        return self.family.goodness(fit) | freedom

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        """Return the notes that tell the user how to read the model."""
        return []

    def extra_sums(self, x: Floats) -> Floats | None:
        """Return this site's term of any further sums that a fit has even with a penalty, or None."""
        return None

    def extra_statistics(self, total: Floats) -> dict[str, float]:
        """Turn the sum of `extra_sums` into statistics."""
        return {}

    def information(self, x: Floats) -> Floats:
        """Return this site's term of the information matrix, which is the expected Hessian.

        It has one more row and column for a variance that is not orthogonal to the coefficients.
        """
        curvature = self.row_loss.curvature(x) if self.information_is_hessian else self._expected_curvature(x)
        return self.rows.mean_weight * curvature.dense()

    def scatter(self, x: Floats) -> float:
        """Return half of this site's Pearson χ² if the dispersion is estimated, and otherwise its loss.

        For the squared loss the two are the same.
        """
        if self.family.estimates_dispersion and not self.family.quadratic:
            return self.family.pearson(self.fitted(x)) / 2
        return self.rows.mean_weight * self.row_loss.value(x)

    def meat(self, x: Floats, members: Indices | None) -> Floats:
        """Return Σ s·sᵀ over the scores s of rows, or of the clusters that `members` numbers from 0."""
        slopes = self.rows.weights * self.family.terms(self.predictors(x), self.rows.y)[1]
        return meat(self._expected_curvature(x).design, self.rows.mean_weight * slopes[None], members)

    def _expected_curvature(self, x: Floats) -> RowCurvature:
        """Return the Hessian with each row's curvature replaced by its expectation."""
        information = self.family.information(self.predictors(x), self.rows.y)
        return RowCurvature(self.rows.design, self.rows.weights * information)


def added_loss(loss: WeightedLoss, weights: Floats, held_out: Floats) -> Callable[[Floats], float]:
    """Return a function that gives what the rows held out add to the loss of the others.

    That is their cost in a validation if rows share something that is estimated, such as a site's intercept.
    """
    others = loss.reweighted(weights * (1 - held_out))
    return lambda x: loss.value(x) - others.value(x)
