"""Families whose target is a label."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.families.family import Family
from dnadmm.solver.losses.goodness import FittedRows, GoodnessInputs, log_factorial


@dataclass(frozen=True)
class Logistic(Family):
    """A row costs log(1 + exp(η)) − yη for y in {0, 1}, written to keep its precision in both tails."""

    positive: tuple[str, ...] = ()  # the labels that count as 1
    name = "logistic"
    title = "Logistic regression"
    ratio = "odds ratio"
    classifies = True
    counts_events = True
    takes_random_intercept = True
    saturates = True
    separated_below = math.log(2)  # every row is then on the right side

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        sign = 1 - 2 * y
        wrong = sign * eta  # how far η is on the wrong side of zero
        odds = np.exp(-np.abs(eta))  # of the less likely outcome
        total = 1 + odds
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

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return fit.statistics(fit.totals.get("log_likelihood", -fit.loss), fit.totals.get("pearson"))


class Binomial(Logistic):
    """A row costs the logistic loss of a share y from 0 to 1, less what a perfect prediction would cost."""

    may_overdisperse = True

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(-np.abs(eta))  # of the less likely outcome
        rest = 1 - y
        least = -y * np.log(np.where(y > 0, y, 1.0)) - rest * np.log(np.where(rest > 0, rest, 1.0))
        wrong = np.where(eta > 0, rest, y)  # the share on the side that η speaks against
        losses = wrong * np.abs(eta) + np.log1p(odds) - least
        slopes = np.where(eta > 0, 1, -1) * (wrong - odds / (1 + odds))
        return losses, slopes

    def totals(self, rows: FittedRows) -> dict[str, float]:
        """Sum the binomial log-likelihood, and Pearson's χ² if the rows have trials.

        Without trials the weights stand for them. R rounds both trials and cases to whole numbers.
        """
        weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
        unrounded = weights if rows.trials is None else rows.trials
        trials, cases = np.rint(unrounded), np.rint(unrounded * rows.y)
        log_ways = log_factorial(trials) - log_factorial(cases) - log_factorial(trials - cases)
        per_row = log_ways - cases * np.logaddexp(0, -rows.eta) - (trials - cases) * np.logaddexp(0, rows.eta)
        totals = {"log_likelihood": float(weights / unrounded @ per_row)}
        if rows.trials is not None:
            totals["pearson"] = self.pearson(rows)
        return totals

    def has_counts(self, rows: FittedRows) -> bool:
        """Weights stand for trials only if some outcome is a share. Otherwise they count identical rows."""
        if rows.trials is not None:
            return bool((rows.trials != 1).any())
        return not np.isin(rows.y, (0, 1)).all()


class Multinomial(Family):
    """A row costs log Σ exp(η) − y·η, over the classes.

    η and y have shape (..., classes, rows), and y is 1 for the row's own class and 0 for the others.
    """

    name = "multinomial"
    title = "Multinomial logistic regression"
    ratio = "odds ratio"
    structure = "classes"
    classifies = True
    many_classes = True
    saturates = True
    separated_below = math.log(2)

    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        gaps = eta - (eta * y).sum(axis=-2, keepdims=True)  # above the η of the row's own class
        lead = gaps.max(axis=-2, keepdims=True)
        wrong = np.exp(gaps - lead) * (1 - y)  # the odds of each other class against the likeliest
        all_wrong = wrong.sum(axis=-2, keepdims=True)
        # All the odds add up to 1 + excess. Leaving out the 1 keeps the precision of a well predicted row.
        excess = all_wrong + np.expm1(-lead)
        losses = (lead + np.log1p(excess))[..., 0, :]
        return losses, (wrong - y * all_wrong) / (1 + excess)

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        """Return the second derivative in each class's own η, without the mixed ones."""
        shares = self.mean(eta.T).T
        return shares * (1 - shares)

    def link(self, mean: float) -> float:
        return math.log(mean)

    def mean(self, eta: Floats) -> Floats:
        """Return each class's probability. Here the classes are the last axis."""
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        shares: Floats = odds / odds.sum(axis=-1, keepdims=True)
        return shares

    def outcomes(self, y: Floats) -> dict[str, NDArray[np.bool_]]:
        return {f"rows of class {at} of {len(y)}": rows > 0 for at, rows in enumerate(y, start=1)}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        return fit.statistics(-fit.loss, pearson=None)

    def why_one_outcome(self, mean: float) -> str:
        return "no row at any site has one of the target's classes: take it out of --levels"
