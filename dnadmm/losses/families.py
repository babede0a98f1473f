"""Families: what one row costs, as a function of its linear predictor η and its target y, and what follows.

Each loss is zero for a perfect prediction, so twice its sum is the deviance. Arrays broadcast.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from dnadmm.arrays import Floats
from dnadmm.losses.goodness import FittedRows, Goodness, log_factorial, same_log

_EXACT_FIT = 1e-10  # of the null loss. What is left below that is partly rounding


@dataclass(frozen=True)
class Family(ABC):
    """A subclass's fields are the study's options of the same names, which no other family takes."""

    name: ClassVar[str]  # as in "the Poisson loss". A study has it in lower case
    title: ClassVar[str]
    quadratic = False  # which also lets it take several targets
    classifies = False  # whether its target is labels
    likelihood = True  # whether it is one, and so has standard errors
    estimates_dispersion = False  # as the deviance over its degrees of freedom
    saturates = False  # whether a row's loss can keep falling as η runs off to infinity
    separated_below = -math.inf  # a summed loss this low proves that a longer x would do better still
    counts_events = False  # whether the weighted sum of its target is a number of events
    ratio = ""  # what the exponential of a coefficient is, if anything
    flaw = ""  # what an `invalid` target is, as an adjective

    @abstractmethod
    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The loss and its derivative in η."""

    @abstractmethod
    def curvature(self, eta: Floats, y: Floats) -> Floats:
        """The second derivative in η."""

    @classmethod
    def general(cls) -> type["Family"]:
        """The form for rows with weights or trials, whose target may be a share."""
        return cls

    def link(self, mean: float) -> float:
        """The η that predicts this mean. A fit starts from that of the pooled mean."""
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    @property
    def in_target_units(self) -> bool:
        """Whether η is, as it is without a link."""
        return type(self).link is Family.link

    def invalid(self, y: Floats) -> NDArray[np.bool_]:
        return np.zeros(y.shape, dtype=bool)

    def outcomes(self, y: Floats) -> dict[str, NDArray[np.bool_]]:
        """The kinds of row that a fold needs some of, by name."""
        return {}

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        return {"deviance": 2 * loss} | ({"null_deviance": 2 * null_loss} if self.likelihood else {})

    def totals(self, rows: FittedRows) -> dict[str, float]:
        """What `goodness` needs summed over all sites, beside the loss. Every site has the same keys."""
        return {}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        """The statistics that only a fit by maximum likelihood has, as R's `glm` defines them."""
        return {}

    def pearson(self, rows: FittedRows) -> float:
        """Pearson's χ², for a canonical link."""
        residuals, variances = self.terms(rows.eta, rows.y)[1], self.curvature(rows.eta, rows.y)
        return rows.total(residuals**2 / np.maximum(variances, 1e-100))

    def least_length(self) -> float:
        """How much shorter than the target's spread x can be and still need all its digits."""
        return math.inf

    def why_slow(self, mean_loss: float) -> str:
        return ""


class Squared(Family):
    """½(η − y)²"""

    name, title = "squared", "Linear regression"
    quadratic = estimates_dispersion = True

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
        if not 0 < _EXACT_FIT * fit.null_loss < fit.loss:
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


@dataclass(frozen=True)
class Logistic(Family):
    """log(1 + exp(η)) − yη for y in {0, 1}, written to keep its precision in both tails."""

    positive: tuple[str, ...] = ()
    name, title = "logistic", "Logistic regression"
    classifies = saturates = counts_events = True
    ratio = "odds ratio"
    separated_below = math.log(2)  # every row is then on the right side

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        sign, odds = 1 - 2 * y, np.exp(-np.abs(eta))
        wrong, total = sign * eta, 1 + odds
        log1p = np.log(total) + (odds - (total - 1))  # as precise as numpy's, and twice as quick
        return np.maximum(wrong, 0) + log1p, sign * np.maximum(odds, wrong > 0) / total

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        variance: Floats = odds / (1 + odds) ** 2
        return variance

    @classmethod
    def general(cls) -> type[Family]:
        return Binomial

    def link(self, mean: float) -> float:
        return math.log(mean / (1 - mean))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -eta))

    def outcomes(self, y: Floats) -> dict[str, NDArray[np.bool_]]:
        return {"events": y > 0, "rows without the event": y < 1}

    def goodness(self, fit: Goodness) -> dict[str, float]:
        return fit.statistics(fit.totals.get("log_likelihood", -fit.loss), fit.totals.get("pearson"))


class Binomial(Logistic):
    """The same for a share y from 0 to 1, less what a perfect prediction would cost."""

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        odds, rest = np.exp(-np.abs(eta)), 1 - y
        least = -y * np.log(np.where(y > 0, y, 1.0)) - rest * np.log(np.where(rest > 0, rest, 1.0))
        wrong = np.where(eta > 0, rest, y)  # the share on the side that η speaks against
        return wrong * np.abs(eta) + np.log1p(odds) - least, np.where(eta > 0, 1, -1) * (
            wrong - odds / (1 + odds)
        )

    def totals(self, rows: FittedRows) -> dict[str, float]:
        """Without trials the weights stand for them. R rounds both trials and cases to whole numbers."""
        weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
        given = weights if rows.trials is None else rows.trials
        trials, cases = np.rint(given), np.rint(given * rows.y)
        ways = log_factorial(trials) - log_factorial(cases) - log_factorial(trials - cases)
        each = ways - cases * np.logaddexp(0, -rows.eta) - (trials - cases) * np.logaddexp(0, rows.eta)
        totals = {"log_likelihood": float(weights / given @ each)}
        return totals if rows.trials is None else totals | {"pearson": self.pearson(rows)}


class Poisson(Family):
    """exp(η) − y − y(η − log y)"""

    name, title, saturates, flaw = "Poisson", "Poisson regression", True, "negative"
    counts_events, ratio = True, "rate ratio"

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


FAMILIES: dict[str, type[Family]] = {kind.name.lower(): kind for kind in (Squared, Logistic, Poisson, Huber)}
