"""A block of coefficients for each class."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.likelihoods.likelihood import SATURATED, Likelihood
from dnadmm.solver.losses import Loss
from dnadmm.solver.losses.goodness import Goodness
from dnadmm.solver.losses.scores import meat
from dnadmm.solver.losses.softmax import SoftmaxLoss


class Classes(Likelihood):
    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        formula, loss = study.parsed, f"the {study.family.name} loss"
        return {
            f"{loss} needs a column of labels as the response": formula and formula.computes_response,
            f"{loss} takes no offset(), which would add to every class alike": (
                formula and formula.outline.offsets
            ),
            f"{loss} takes no bounds: leave out nonnegative, lower and upper": study.bounded,
        }

    @cached_property
    def summed(self) -> SoftmaxLoss:
        rows = self.rows
        return SoftmaxLoss(self.family, rows.design, rows.responses, rows.starts, rows.weights, rows.unsparse)

    def loss(self) -> Loss:
        return self.summed

    def outcomes(self) -> dict[str, Flags]:
        return self.family.outcomes(self.rows.responses)

    def predictors(self, x: Floats) -> Floats:
        return self.summed.predictors(x)

    def curvatures(self, x: Floats) -> Floats:
        total: Floats = self.family.curvature(self.predictors(x), self.rows.responses).sum(axis=0)
        return total

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        """How far each class lags behind a row's likeliest."""
        lags = (eta := self.predictors(x)) - eta.max(axis=0)
        return lags, lags < math.log(SATURATED)

    def reported(self, model: Floats) -> Floats:
        """With no reference, the intercepts add up to zero, as scikit-learn's and glmnet's do.

        A lasso alone costs the same with either of a column's middle classes at zero, if there are two.
        """
        rows, count = self.rows, len(model)
        if count == len(rows.responses) and rows.starts.any():
            model[:, -1] -= math.fsum(model[:, -1]) / count
        if rows.only_lasso:
            low, high = np.sort(model, axis=0)[[(count - 1) // 2, count // 2]]
            lower_is_central = count * (low + high) >= 2 * np.array(list(map(math.fsum, model.T)))
            model -= np.where(lower_is_central, low, high) * ~rows.unsparse
        return model

    def totals(self, x: Floats) -> dict[str, float]:
        return {}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        return self.family.goodness(fit)

    def information(self, x: Floats) -> Floats:
        return self.rows.mean_weight * self.summed.curvature(x).dense()

    def meat(self, x: Floats, members: Indices | None) -> Floats:
        return meat(self.rows.design, self.rows.mean_weight * self.summed.slopes(x), members)
