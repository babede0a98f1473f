"""What a family judges an unpenalised fit by: each site's rows at the optimum, and then their totals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Context, Decimal

import numpy as np

from dnadmm.base.arrays import Floats

_DIGITS = Context(prec=34, traps=[])
_STIRLING_FROM = 20  # the value from which four terms of Stirling's series are enough


@dataclass(frozen=True)
class FittedRows:
    """A site's rows, with their η at the optimum."""

    eta: Floats
    y: Floats
    weights: Floats | None  # what each row's loss is multiplied by, in the files' units
    trials: Floats | None  # for a response cbind(cases, others). They are a factor of the weights

    def total(self, values: Floats) -> float:
        """Return the weighted sum of one value for each row."""
        return float(values.sum() if self.weights is None else self.weights @ values)


@dataclass(frozen=True)
class GoodnessInputs:
    """The figures of a fit over all sites, from which its goodness-of-fit statistics follow."""

    loss: float
    null_loss: float
    rows: int
    rank: int  # the coefficients that were estimated, with the intercept
    intercept: bool  # whether the null model has one
    totals: Mapping[str, float]  # the sum of each site's `Family.totals`
    cost: float = 0.0  # minus the log-likelihood, where a search for a variance has found it

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom."""
        return self.rows - self.rank

    def statistics(self, log_likelihood: float, pearson: float | None, scales: int = 0) -> dict[str, float]:
        """Return the log-likelihood, the AIC and, given Pearson's χ², the dispersion.

        `scales` counts the parameters that are not coefficients.
        """
        found = {"log_likelihood": log_likelihood, "aic": 2 * (self.rank + scales - log_likelihood)}
        if pearson is not None and self.freedom > 0:
            found["dispersion"] = pearson / self.freedom
        return found


def log_factorial(values: Floats) -> Floats:
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([math.lgamma(value + 1) for value in distinct.tolist()])[places]


def portable_log(value: float) -> float:
    """Return the logarithm, bit for bit the same on every processor, as a figure in the model must be."""
    return float(Decimal(value).ln(_DIGITS))


def portable_exp(value: float) -> float:
    """Return the exponential, bit for bit the same on every processor. It may be zero or infinite."""
    return float(Decimal(value).exp(_DIGITS))


def stirling_error(value: float) -> float:
    """Return log Γ(value) less (value − ½)·log(value) − value + ½·log(2π), the same on every processor."""
    error = 0.0
    while value < _STIRLING_FROM:
        error += (value + 0.5) * portable_log(1 + 1 / value) - 1
        value += 1
    square = 1 / (value * value)
    return error + (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / value
