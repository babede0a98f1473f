"""Families whose target counts events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.families.family import LogLinkFamily, VarianceParameter
from dnadmm.solver.losses.goodness import FittedRows, GoodnessInputs, log_factorial

_ENDLESS = 1e30  # a θ that no count can tell from infinity
_LARGE = 100.0  # a θ from which differences of gamma functions cancel, and their series are exact
_SMALL = 1e-3  # a d under which log(1 + d) − d cancels, and its series is exact
_LEAST_MEAN = 1e-300
_MAX_EXPONENT = 700  # just short of where exp overflows


class Poisson(LogLinkFamily):
    """A row costs exp(η) − y − y(η − log y)."""

    name = "Poisson"
    title = "Poisson regression"
    ratio = "rate ratio"
    invalid_adjective = "negative"
    counts_events = True
    takes_exposures = True
    saturates = True
    may_overdisperse = True
    takes_random_intercept = True

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        error = np.exp(eta) - y
        return error - y * (eta - np.log(np.where(y > 0, y, 1.0))), error

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return np.exp(eta)

    def invalid(self, y: Floats) -> NDArray[np.bool_]:
        return y < 0

    def outcomes(self, y: Floats) -> dict[str, NDArray[np.bool_]]:
        return {"events": y > 0}

    def totals(self, rows: FittedRows) -> dict[str, float]:
        per_row = rows.y * rows.eta - np.exp(rows.eta) - log_factorial(rows.y)
        return {"log_likelihood": rows.total(per_row), "pearson": self.pearson(rows)}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return fit.statistics(fit.totals["log_likelihood"], fit.totals["pearson"])

    def has_counts(self, rows: FittedRows) -> bool:
        """A rate times its exposure is the count."""
        counts = rows.y if rows.weights is None else rows.weights * rows.y
        return not np.isin(counts.round(6), (0, 1)).all()


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """A row costs y·log(y/μ) − (y + θ)·log((y + θ)/(μ + θ)), for counts that vary by μ + μ²/θ.

    The variance to search for is 1/θ, that of a factor of each row's rate. At zero this is Poisson's loss.
    """

    theta: float = field(default=_ENDLESS, kw_only=True)
    name = "negbin"
    title = "Negative binomial regression"
    takes_exposures = False
    may_overdisperse = False
    takes_random_intercept = False
    variance = VarianceParameter(
        "θ",
        first=0.5,
        most=1e8,
        if_endless="θ falls to zero, since a few huge counts stand among zeros. Look for wrong values",
        if_zero="θ grows without end, since the counts vary no more than Poisson's do. These coefficients "
        "are that limit: use --loss poisson",
    )

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        theta = self.theta
        mean = np.maximum(np.exp(eta), _LEAST_MEAN)
        # The loss is regrouped as one logarithm times y, less another times θ.
        count = np.where(y > 0, y, mean)  # which makes the first logarithm zero where it is not needed
        log_for_y = _log_ratio(count * (mean + theta), mean * (count + theta), theta * (count - mean))
        log_for_theta = _log_ratio(y + theta, mean + theta, y - mean)
        return y * log_for_y - theta * log_for_theta, (mean - y) / (1 + mean / theta)

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return self.information(eta, y) * (y + self.theta) / (np.exp(eta) + self.theta)

    def information(self, eta: Floats, y: Floats) -> Floats:
        return 1 / (np.exp(np.minimum(-eta, _MAX_EXPONENT)) + 1 / self.theta)

    def at(self, variance: float) -> Self:
        return replace(self, theta=1 / max(variance, 1 / _ENDLESS))

    def as_fitted(self, statistics: Mapping[str, float]) -> Self:
        return replace(self, theta=statistics.get("theta", _ENDLESS))

    def profile(self, rows: FittedRows) -> tuple[float, float]:
        y, theta = rows.y, self.theta
        mean = np.exp(rows.eta)
        log_rising, digamma_excess = _rising_factorial_terms(y, theta)
        log_likelihoods = log_rising + y * rows.eta - (y + theta) * np.log1p(mean / theta) - log_factorial(y)

        # A log-likelihood's derivative in θ is digamma_excess + log(1 + d) − d, and dθ/d(1/θ) is −θ².
        d = (y - mean) / (mean + theta)
        small = np.clip(d, -_SMALL, _SMALL)
        series = small**2 * (-1 / 2 + small * (1 / 3 + small * (-1 / 4 + small * (1 / 5 - small / 6))))
        log_excess = np.where(d == small, series, _log_ratio(y + theta, mean + theta, y - mean) - d)
        return -rows.total(log_likelihoods), theta**2 * rows.total(digamma_excess + log_excess)

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        statistics = super().statistics(loss, null_loss)
        if self.theta < _ENDLESS / 2:
            statistics["theta"] = self.theta
        return statistics

    def totals(self, rows: FittedRows) -> dict[str, float]:
        return {}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return fit.statistics(-fit.cost, pearson=None, scales=1)


class Cox(Poisson):
    """A row's event is a Poisson count, at a rate that is exp(η) times its stratum's own at that time."""

    name = "Cox"
    title = "Cox regression stratified by site"
    ratio = "hazard ratio"
    structure = "risk sets"
    timed = True
    takes_exposures = False
    may_overdisperse = False
    takes_random_intercept = False
    separation = "order the events perfectly"

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return {}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return fit.statistics(fit.totals["log_likelihood"], pearson=None)

    def why_one_outcome(self, mean: float) -> str:
        return "no row at any site has an event: check the last value in Surv()"


def _log_ratio(above: Floats, below: Floats, difference: Floats) -> Floats:
    """Return log(above/below). Where they are close it comes from their difference, which is more precise."""
    change = difference / below
    return np.where(np.abs(change) < 0.5, np.log1p(np.maximum(change, -0.5)), np.log(above / below))


def _rising_factorial_terms(y: Floats, theta: float) -> tuple[Floats, Floats]:
    """Return log(Γ(y + θ)/(Γ(θ)·θ^y)) and ψ(y + θ) − ψ(θ) − log(1 + y/θ), where ψ is the digamma function."""
    growth = np.log1p(y / theta)
    total = y + theta
    if theta < _LARGE:
        from scipy.special import digamma, gammaln

        log_rising = gammaln(total) - gammaln(theta) - y * math.log(theta)
        return log_rising, digamma(total) - digamma(theta) - growth
    # Stirling's series for both, in terms of drop[k] = θ⁻ᵏ − (y + θ)⁻ᵏ.
    drop = {k: -np.expm1(-k * growth) * theta**-k for k in range(1, 7)}
    log_rising = (total - 0.5) * growth - y - drop[1] / 12 + drop[3] / 360 - drop[5] / 1260
    return log_rising, drop[1] / 2 + drop[2] / 12 - drop[4] / 120 + drop[6] / 252
