"""Families whose target counts events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.families.family import Family, Variance
from dnadmm.solver.losses.goodness import FittedRows, Goodness, log_factorial

_ENDLESS = 1e30  # a θ that no count can tell from infinity
_LARGE = 100.0  # a θ from which differences of gamma functions cancel, and their series are exact
_SMALL = 1e-3  # likewise for log(1 + d) − d


class Poisson(Family):
    """exp(η) − y − y(η − log y)"""

    name, title, saturates, flaw = "Poisson", "Poisson regression", True, "negative"
    counts_events, mixes, ratio = True, True, "rate ratio"
    may_overdisperse = takes_exposures = True

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        error = np.exp(eta) - y
        return error - y * (eta - np.log(np.where(y > 0, y, 1.0))), error

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return np.exp(eta)

    def link(self, mean: float) -> float:
        return math.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def invalid(self, y: Floats) -> NDArray[np.bool_]:
        return y < 0

    def outcomes(self, y: Floats) -> dict[str, NDArray[np.bool_]]:
        return {"events": y > 0}

    def totals(self, rows: FittedRows) -> dict[str, float]:
        each = rows.y * rows.eta - np.exp(rows.eta) - log_factorial(rows.y)
        return {"log_likelihood": rows.total(each), "pearson": self.pearson(rows)}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        return fit.statistics(fit.totals["log_likelihood"], fit.totals["pearson"])

    def has_counts(self, rows: FittedRows) -> bool:
        """A rate times its exposure is the count."""
        counts = rows.y if rows.weights is None else rows.weights * rows.y
        return not np.isin(counts.round(6), (0, 1)).all()


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """y·log(y/μ) − (y + θ)·log((y + θ)/(μ + θ)), for counts that vary by μ + μ²/θ.

    The variance to search for is 1/θ, that of a factor of each row's rate. At zero this is Poisson's loss.
    """

    theta: float = field(default=_ENDLESS, kw_only=True)
    name, title, mixes = "negbin", "Negative binomial regression", False
    may_overdisperse = takes_exposures = False
    variance = Variance(
        "θ",
        first=0.5,
        most=1e8,
        if_endless="θ falls to zero, since a few huge counts stand among zeros. Look for wrong values",
        if_zero="θ grows without end, since the counts vary no more than Poisson's do. These coefficients "
        "are that limit: use --loss poisson",
    )

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        mean, theta = np.maximum(np.exp(eta), 1e-300), self.theta
        spread = _log_ratio(y + theta, mean + theta, y - mean)
        own = np.where(y > 0, y, mean)  # which makes the logarithm zero where it is not needed
        above, below = own * (mean + theta), mean * (own + theta)
        share = _log_ratio(above, below, theta * (own - mean))
        return y * share - theta * spread, (mean - y) / (1 + mean / theta)

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        return self.information(eta, y) * (y + self.theta) / (np.exp(eta) + self.theta)

    def information(self, eta: Floats, y: Floats) -> Floats:
        return 1 / (np.exp(np.minimum(-eta, 700)) + 1 / self.theta)

    def at(self, variance: float) -> Self:
        return replace(self, theta=1 / max(variance, 1 / _ENDLESS))

    def as_fitted(self, statistics: Mapping[str, float]) -> Self:
        return replace(self, theta=statistics.get("theta", _ENDLESS))

    def profile(self, rows: FittedRows) -> tuple[float, float]:
        y, mean, theta = rows.y, np.exp(rows.eta), self.theta
        gap = (y - mean) / (mean + theta)
        near = np.clip(gap, -_SMALL, _SMALL)
        series = near**2 * (-1 / 2 + near * (1 / 3 + near * (-1 / 4 + near * (1 / 5 - near / 6))))
        bend = np.where(gap == near, series, _log_ratio(y + theta, mean + theta, y - mean) - gap)
        rising, rising_slope = _rising(y, theta)
        each = rising + y * rows.eta - (y + theta) * np.log1p(mean / theta) - log_factorial(y)
        return -rows.total(each), theta**2 * rows.total(rising_slope + bend)

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return super().statistics(loss, null_loss) | (
            {"theta": self.theta} if self.theta < _ENDLESS / 2 else {}
        )

    def totals(self, rows: FittedRows) -> dict[str, float]:
        return {}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        return fit.statistics(-fit.cost, None, scales=1)


class Cox(Poisson):
    """A row's event is a Poisson count, at a rate that is exp(η) times its stratum's own at that time."""

    name, title, structure = "Cox", "Cox regression stratified by site", "risk sets"
    timed, mixes, ratio = True, False, "hazard ratio"
    may_overdisperse = takes_exposures = False
    separation = "order the events perfectly"

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return {}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        return fit.statistics(fit.totals["log_likelihood"], None)

    def why_one_outcome(self, mean: float) -> str:
        return "no row at any site has an event: check the last value in Surv()"


def _log_ratio(above: Floats, below: Floats, difference: Floats) -> Floats:
    """Precise when the two are close, since their difference is known better than they are."""
    change = difference / below
    return np.where(np.abs(change) < 0.5, np.log1p(np.maximum(change, -0.5)), np.log(above / below))


def _rising(y: Floats, theta: float) -> tuple[Floats, Floats]:
    """log(Γ(y + θ)/(Γ(θ)·θ^y)), and ψ(y + θ) − ψ(θ) − log(1 + y/θ)."""
    growth, total = np.log1p(y / theta), y + theta
    if theta < _LARGE:
        from scipy.special import digamma, gammaln

        rising = gammaln(total) - gammaln(theta) - y * math.log(theta)
        return rising, digamma(total) - digamma(theta) - growth
    falls = [-np.expm1(-power * growth) * theta**-power for power in range(1, 7)]  # θ⁻ᵏ − (y + θ)⁻ᵏ
    rising = (total - 0.5) * growth - y - falls[0] / 12 + falls[2] / 360 - falls[4] / 1260
    return rising, falls[0] / 2 + falls[1] / 12 - falls[3] / 120 + falls[5] / 252
