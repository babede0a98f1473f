"""The multinomial likelihood, in which x has a block of coefficients for each class."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.likelihoods.likelihood import SATURATED, Likelihood
from dnadmm.solver.losses import Loss
from dnadmm.solver.losses.goodness import GoodnessInputs
from dnadmm.solver.losses.scores import meat
from dnadmm.solver.losses.softmax import SoftmaxLoss


class MultinomialLikelihood(Likelihood):
    """Rows are independent, and each has an η for every class."""

    information_is_hessian = True

    @staticmethod
    def rules(study: Any) -> dict[str, object]:
        formula = study.parsed_formula
        loss = f"the {study.family.name} loss"
        return {
            f"{loss} needs a column of labels as the response": formula and formula.computes_response,
            f"{loss} takes no offset(), which would add to every class alike": (
                formula and formula.written_terms.offsets
            ),
            f"{loss} takes no bounds: leave out nonnegative, lower and upper": study.bounded,
        }

    @cached_property
    def row_loss(self) -> SoftmaxLoss:
        rows = self.rows
        return SoftmaxLoss(
            family=self.family,
            design=rows.design,
            y=rows.responses,
            offsets=rows.starts,
            weights=rows.weights,
            pinned=rows.unsparse,
        )

    def loss(self) -> Loss:
        return self.row_loss

    def outcomes(self) -> dict[str, Flags]:
        return self.family.outcomes(self.rows.responses)

    def predictors(self, x: Floats) -> Floats:
        return self.row_loss.predictors(x)

    def curvatures(self, x: Floats) -> Floats:
        total: Floats = self.family.curvature(self.predictors(x), self.rows.responses).sum(axis=0)
        return total

    def margins(self, x: Floats) -> tuple[Floats, Flags]:
        """Return how far each class's η lags behind a row's likeliest, and flag those far behind."""
        eta = self.predictors(x)
        lags = eta - eta.max(axis=0)
        return lags, lags < math.log(SATURATED)

    def reported(self, model: Floats) -> Floats:
        """Fix the number that could be added to a column's coefficients in every class.

        With no reference, the intercepts add up to zero, as scikit-learn's and glmnet's do. A lasso alone
        costs the same with either of a column's middle classes at zero, if there are two. The one that is
        nearer to the column's mean is chosen.
        """
        rows = self.rows
        count = len(model)
        has_reference = count != len(rows.responses)
        if not has_reference and rows.starts.any():
            model[:, -1] -= math.fsum(model[:, -1]) / count
        if rows.only_lasso:
            low, high = np.sort(model, axis=0)[[(count - 1) // 2, count // 2]]
            totals = np.array([math.fsum(column) for column in model.T])
            low_is_nearer = count * (low + high) >= 2 * totals
            model -= np.where(low_is_nearer, low, high) * ~rows.unsparse
        return model

    def totals(self, x: Floats) -> dict[str, float]:
        return {}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return self.family.goodness(fit)

    def meat(self, x: Floats, members: Indices | None) -> Floats:
        return meat(self.rows.design, self.rows.mean_weight * self.row_loss.slopes(x), members)
