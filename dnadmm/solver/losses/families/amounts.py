"""Families whose target is a measurement."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.families.family import Family
from dnadmm.solver.losses.goodness import FittedRows, Goodness, same_log, stirling_error

_EXACT_FIT = 1e-10  # of the null loss. What is left below that is partly rounding


class Squared(Family):
    """½(η − y)²"""

    name, title = "squared", "Linear regression"
    quadratic = estimates_dispersion = mixes = True

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        error = eta - y
        return error**2 / 2, error

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return np.ones_like(eta)

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return {"r_squared": 1 - loss / null_loss} if null_loss > 0 else {}

    def totals(self, rows: FittedRows) -> dict[str, float]:
        return {} if rows.weights is None else {"log_weights": float(np.log(rows.weights).sum())}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        """A weight divides its row's variance. An exact fit has no finite likelihood."""
        if _is_exact(fit):
            return {}
        each = same_log(4 * math.pi * fit.loss / fit.rows) + 1
        return fit.statistics(
            (fit.totals.get("log_weights", 0.0) - fit.rows * each) / 2, 2 * fit.loss, scales=1
        )


@dataclass(frozen=True)
class Huber(Family):
    """½(η − y)² up to an error of δ, and linear beyond."""

    huber_delta: float
    name, title, likelihood = "Huber", "Huber regression", False

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        error = eta - y
        slope = np.clip(error, -self.huber_delta, self.huber_delta)
        return slope * (error - slope / 2), slope

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        """A trace of curvature in the linear part gives Newton steps a scale when no row is within δ."""
        size, delta = np.abs(eta - y), self.huber_delta
        return np.where(size <= delta, 1.0, 0.01 * delta / np.maximum(size, delta))

    def least_length(self) -> float:
        return self.huber_delta

    def why_slow(self, mean_loss: float) -> str:
        error = mean_loss / self.huber_delta  # if errors are mostly past δ
        cause = f"--huber-delta is {self.huber_delta:g} and the mean error about {error:.2g}, so the loss has"
        return f"{cause} little curvature (a larger delta would help)" * (self.huber_delta < error / 10)


class Gamma(Family):
    """y/μ − 1 − log(y/μ), with μ = exp(η)"""

    name, title, flaw = "gamma", "Gamma regression", "zero or negative"
    estimates_dispersion, ratio = True, "mean ratio"

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        gap = np.log(y) - eta
        excess = np.expm1(gap)
        return excess - gap, -excess

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return y * np.exp(-eta)

    def information(self, eta: Floats, y: Floats) -> Floats:
        return np.ones_like(eta)

    def link(self, mean: float) -> float:
        return math.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def invalid(self, y: Floats) -> NDArray[np.bool_]:
        return y <= 0

    def totals(self, rows: FittedRows) -> dict[str, float]:
        weight = rows.total(np.ones(len(rows.y)))
        return {"weight": weight, "log_target": rows.total(np.log(rows.y)), "pearson": self.pearson(rows)}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        """As in R, the likelihood takes its shape from the deviance, and the dispersion is Pearson's."""
        if _is_exact(fit):
            return {}
        weight = fit.totals["weight"]
        shape = weight / (2 * fit.loss)
        each = (same_log(shape / (2 * math.pi)) - 1) / 2 - stirling_error(shape)
        return fit.statistics(weight * each - fit.totals["log_target"], fit.totals["pearson"], scales=1)


def _is_exact(fit: Goodness) -> bool:
    return not 0 < _EXACT_FIT * fit.null_loss < fit.loss
