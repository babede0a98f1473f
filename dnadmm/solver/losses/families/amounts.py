"""Families whose target is a measurement."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.families.family import Family, LogLinkFamily
from dnadmm.solver.losses.goodness import FittedRows, GoodnessInputs, portable_log, stirling_error

_EXACT_FIT = 1e-10  # a loss under this share of the null loss is partly rounding
_TRACE = 0.01  # the curvature that Huber's loss is given just past δ


class Squared(Family):
    """A row costs ½(η − y)²."""

    name = "squared"
    title = "Linear regression"
    quadratic = True
    estimates_dispersion = True
    takes_random_intercept = True

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        error = eta - y
        return error**2 / 2, error

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return np.ones_like(eta)

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return {"r_squared": 1 - loss / null_loss} if null_loss > 0 else {}

    def totals(self, rows: FittedRows) -> dict[str, float]:
        return {} if rows.weights is None else {"log_weights": float(np.log(rows.weights).sum())}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        """Use the normal likelihood, in which a weight divides its row's variance. An exact fit has none."""
        if _is_exact(fit):
            return {}
        per_row = portable_log(4 * math.pi * fit.loss / fit.rows) + 1
        log_likelihood = (fit.totals.get("log_weights", 0.0) - fit.rows * per_row) / 2
        return fit.statistics(log_likelihood, pearson=2 * fit.loss, scales=1)


@dataclass(frozen=True)
class Huber(Family):
    """A row costs ½(η − y)² up to an error of δ, and its cost grows linearly beyond."""

    huber_delta: float
    name = "Huber"
    title = "Huber regression"
    likelihood = False

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        error = eta - y
        slope = np.clip(error, -self.huber_delta, self.huber_delta)
        return slope * (error - slope / 2), slope

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        """Give the linear part a trace of curvature, so that steps have a scale when no row is within δ."""
        size, delta = np.abs(eta - y), self.huber_delta
        return np.where(size <= delta, 1.0, _TRACE * delta / np.maximum(size, delta))

    def least_length(self) -> float:
        return self.huber_delta

    def why_slow(self, mean_loss: float) -> str:
        error = mean_loss / self.huber_delta  # if errors are mostly past δ
        if self.huber_delta < error / 10:
            return (
                f"--huber-delta is {self.huber_delta:g} and the mean error about {error:.2g}, "
                "so the loss has little curvature (a larger delta would help)"
            )
        return ""


class Gamma(LogLinkFamily):
    """A row costs y/μ − 1 − log(y/μ)."""

    name = "gamma"
    title = "Gamma regression"
    ratio = "mean ratio"
    invalid_adjective = "zero or negative"
    estimates_dispersion = True

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        log_ratio = np.log(y) - eta
        excess = np.expm1(log_ratio)  # y/μ − 1
        return excess - log_ratio, -excess

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return y * np.exp(-eta)

    def information(self, eta: Floats, y: Floats) -> Floats:
        return np.ones_like(eta)

    def invalid(self, y: Floats) -> NDArray[np.bool_]:
        return y <= 0

    def totals(self, rows: FittedRows) -> dict[str, float]:
        weight = rows.total(np.ones(len(rows.y)))
        return {"weight": weight, "log_target": rows.total(np.log(rows.y)), "pearson": self.pearson(rows)}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        """As in R, the likelihood takes its shape from the deviance, and the dispersion is Pearson's."""
        if _is_exact(fit):
            return {}
        weight = fit.totals["weight"]
        shape = weight / (2 * fit.loss)
        per_weight = (portable_log(shape / (2 * math.pi)) - 1) / 2 - stirling_error(shape)
        log_likelihood = weight * per_weight - fit.totals["log_target"]
        return fit.statistics(log_likelihood, fit.totals["pearson"], scales=1)


def _is_exact(fit: GoodnessInputs) -> bool:
    return not 0 < _EXACT_FIT * fit.null_loss < fit.loss
