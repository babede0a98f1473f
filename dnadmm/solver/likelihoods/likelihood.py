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
from dnadmm.solver.losses.families import Family, Variance
from dnadmm.solver.losses.goodness import FittedRows, Goodness
from dnadmm.solver.losses.rows import RowLoss
from dnadmm.solver.losses.scores import meat
from dnadmm.solver.losses.stacked import StackedLoss

SATURATED = 1e-4  # a row's curvature, or a probability


class WeightedLoss(Loss, Protocol):
    def reweighted(self, weights: Floats) -> "WeightedLoss":
        """A weight of zero holds a row out."""

    def condensed(self) -> Loss:
        """The same function in its cheapest form."""


@dataclass(frozen=True)
class Rows:
    """A site's, in the fit's coordinates."""

    design: Design
    responses: Floats  # shape (targets or classes, rows)
    starts: Floats  # for each block of x, what zero predicts
    extras: Mapping[str, Floats]  # as in a `Dataset`
    weights: Floats  # over `mean_weight`, which is their pooled mean
    mean_weight: float
    weighted: bool
    unsparse: Flags  # the columns that no lasso touches
    only_lasso: bool  # whether there is no other penalty

    @property
    def y(self) -> Floats:
        """Of a model with one target."""
        y: Floats = self.responses[0]
        return y

    @property
    def offset(self) -> float | Floats:
        """Likewise."""
        offset: float | Floats = self.starts[0] + self.extras.get("offset", 0.0)
        return offset


@dataclass(frozen=True)
class Whole:
    """What every site knows of the pooled fit."""

    rows: float
    live: Flags  # the columns that are in it
    log_volume: float  # of the map from the model's coefficients to x


class Likelihood:
    """Losses are of weights over their mean, and everything else of the weights as given."""

    absorbs_intercept = False  # whether a number added to every η changes nothing
    has_intercept = True  # whether the model has one all the same
    site_intercepts = 0  # the parameters that each site adds
    own_null = True  # whether x = 0 is the null model
    sums_hessian = False  # whether `profile` does
    refits = True  # whether `profile` needs the optimum at its own variance
    compares = "over all sites"  # where a column must vary to have an effect
    title = ""  # as in "Linear regression with …"

    def __init__(self, family: Family, rows: Rows, variance: float = 0.0) -> None:
        self.family, self.rows, self.variance = family.at(variance), rows, variance

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        """What to tell the user, and whether to."""
        return {}

    @staticmethod
    def groups(family: Family, y: Floats, extras: Mapping[str, Floats]) -> Indices | None:
        """A number for each row, if it is compared only with those of that number. At −1 it adds nothing."""
        return None

    @classmethod
    def sought(cls, family: Family) -> Variance | None:
        return family.variance

    @classmethod
    def student(cls, family: Family) -> bool:
        """Whether tests are by Student's t and F, or else by z and χ²."""
        return family.estimates_dispersion

    @classmethod
    def own_variance(cls, statistics: Mapping[str, float]) -> float | None:
        """That of a site's own intercept in a fitted model, as `best_intercept` takes it, if it has one."""
        return None

    def at(self, variance: float) -> Self:
        return type(self)(self.family, self.rows, variance)

    # The fit

    @cached_property
    def summed(self) -> WeightedLoss:
        """From the rows themselves, for a model with one target."""
        return RowLoss(self.family, self.rows.design, self.rows.y, self.rows.offset, self.rows.weights)

    def loss(self) -> Loss:
        rows = self.rows
        if len(rows.starts) == 1:
            return self.summed.condensed()
        targets = zip(rows.responses, rows.starts, strict=True)
        offset = rows.extras.get("offset", 0.0)
        parts = (RowLoss(self.family, rows.design, y, start + offset, rows.weights) for y, start in targets)
        return StackedLoss([part.condensed() for part in parts])

    def losses(self, weightings: Sequence[Floats]) -> list[Loss]:
        """With the weights multiplied by each of these. They may be evaluated together."""
        return [self.summed.reweighted(self.rows.weights * each).condensed() for each in weightings]

    def validation(self, held_out: Floats) -> Callable[[Floats], float]:
        """The loss of the rows at which `held_out` is 1, for a fit to the others."""
        return self.summed.reweighted(self.rows.weights * held_out).value

    def outcomes(self) -> dict[str, Flags]:
        return self.family.outcomes(self.rows.y)

    def predictors(self, x: Floats) -> Floats:
        return self.rows.offset + self.rows.design.predict(x)

    def curvatures(self, x: Floats) -> Floats:
        """How much the fit at x rests on each row, for each unit of its weight."""
        return self.family.curvature(self.predictors(x), self.rows.y)

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        """Numbers of which some run off if no optimum is finite, and which are far enough out for that."""
        return self.predictors(x), self.curvatures(x) < SATURATED

    def never_rises(self, direction: Floats) -> bool | None:
        """Whether the loss is known not to, however far x goes that way. None if the model cannot tell."""
        return None

    def reported(self, model: Floats) -> Floats:
        """Of the models that predict alike, the one to give. Shape (blocks, columns + intercept)."""
        if self.absorbs_intercept:
            model[:, -1] = 0.0
        return model

    # The search for a variance

    def profile(self, x: Floats) -> Floats:
        """This site's share of what `judge` takes."""
        return np.array(self.family.profile(self.fitted(x)))

    def judge(self, total: Floats, whole: Whole) -> Floats:
        """Minus the log-likelihood, and its derivative in the variance."""
        return total

    # After the fit

    def fitted(self, x: Floats) -> FittedRows:
        rows = self.rows
        weights = rows.weights * rows.mean_weight if rows.weighted else None
        return FittedRows(self.predictors(x), rows.y, weights, rows.extras.get("trials"))

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return self.family.statistics(loss, null_loss)

    def totals(self, x: Floats) -> dict[str, float]:
        return self.family.totals(self.fitted(x))

    def goodness(self, fit: Goodness) -> dict[str, float]:
        freedom = {"df_residual": float(fit.freedom), "df_null": float(fit.rows - fit.intercept)}
        return self.family.goodness(fit) | freedom

    def notes(self, statistics: Mapping[str, float], sites: int) -> list[str]:
        """How to read the model."""
        return []

    def measures(self, x: Floats) -> Floats | None:
        """This site's share of any figures that a fit has even with a penalty."""
        return None

    def measured(self, total: Floats) -> dict[str, float]:
        return {}

    def information(self, x: Floats) -> Floats:
        """The expected Hessian. A variance that it is not orthogonal to has one more row and column."""
        return self.rows.mean_weight * self._expected(x).dense()

    def scatter(self, x: Floats) -> float:
        """Half of what the dispersion is estimated from, if it is."""
        if self.family.estimates_dispersion and not self.family.quadratic:
            return self.family.pearson(self.fitted(x)) / 2
        return self.rows.mean_weight * self.summed.value(x)

    def meat(self, x: Floats, members: Indices | None) -> Floats:
        """Σ s·sᵀ over the scores of rows, or of the clusters that `members` numbers from 0."""
        slopes = self.rows.weights * self.family.terms(self.predictors(x), self.rows.y)[1]
        return meat(self._expected(x).design, self.rows.mean_weight * slopes[None], members)

    def _expected(self, x: Floats) -> RowCurvature:
        information = self.family.information(self.predictors(x), self.rows.y)
        return RowCurvature(self.rows.design, self.rows.weights * information)


def rise(whole: WeightedLoss, weights: Floats, held_out: Floats) -> Callable[[Floats], float]:
    """Where rows share something that is estimated, those held out cost what they add to the others' loss."""
    others = whole.reweighted(weights * (1 - held_out))
    return lambda x: whole.value(x) - others.value(x)
