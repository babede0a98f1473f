"""The base class of the families, which lists everything that the rest of the code may ask of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.goodness import FittedRows, GoodnessInputs

_LEAST_VARIANCE = 1e-100  # for a row whose prediction is certain


@dataclass(frozen=True)
class VarianceParameter:
    """A variance that is searched for beside the coefficients. At zero, the model is the plain family's."""

    name: str  # as messages call it
    first: float  # the first guess
    most: float  # past this, it counts as growing without end
    if_endless: str  # the message that says why there is then no optimum
    if_zero: str = ""  # the message for a variance that falls to zero, unless zero is a valid result
    scanned_to: float = 0.0  # if the likelihood may have several peaks: how far to look for them


@dataclass(frozen=True)
class Family(ABC):
    """One row's loss as a function of η and y, and all that follows from it, like R's `family` objects.

    A subclass's positional fields are the study's options of those names, which no other family takes.
    """

    name: ClassVar[str]  # as in "the Poisson loss". A study has it in lower case
    title: ClassVar[str]  # as in "Poisson regression"
    ratio = ""  # what the exponential of a coefficient is called, if anything

    # The target
    classifies = False  # whether the target is labels
    many_classes = False  # whether each label is then a class of its own, or else counts as 0 or 1
    timed = False  # whether the target is an event, with the times of `Surv()`
    counts_events = False  # whether the weighted sum of the target is a number of events
    takes_exposures = False  # whether the target may be a rate, which is weighted by its exposure
    invalid_adjective = ""  # what an `invalid` target is, as an adjective

    # The loss
    structure = "rows"  # which of `LIKELIHOODS` adds up the rows, unless sites have intercepts of their own
    quadratic = False  # whether the loss is quadratic in η, which also lets it take several targets
    saturates = False  # whether a row's loss can keep falling as η runs off to infinity
    separation = "separate the target perfectly"  # what the features then do
    separated_below = -math.inf  # a summed loss this low proves that a longer x would do better still

    # Inference
    likelihood = True  # whether the loss comes from a likelihood, and so has standard errors
    estimates_dispersion = False  # whether the dispersion is Pearson's χ² over its degrees of freedom
    may_overdisperse = False  # whether the target can be counts whose variance follows from their mean
    takes_random_intercept = False  # whether a random intercept is offered
    variance: ClassVar[VarianceParameter | None] = None  # any of the family's own: see `at` and `profile`

    @abstractmethod
    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return each row's loss, and its derivative in η."""

    @abstractmethod
    def curvature(self, eta: Floats, y: Floats) -> Floats:
        """Return each row's second derivative in η."""

    def information(self, eta: Floats, y: Floats) -> Floats:
        """Return each row's expected curvature, which for a canonical link is the curvature."""
        return self.curvature(eta, y)

    @classmethod
    def options(cls) -> list[str]:
        """List the study's options that this family is built from."""
        return [field.name for field in fields(cls) if not field.kw_only]

    @classmethod
    def general(cls) -> type["Family"]:
        """Return the form of this family for rows with weights or trials, whose target may be a share."""
        return cls

    def link(self, mean: float) -> float:
        """Return the η that predicts this mean. A fit starts from that of the pooled mean."""
        return mean

    def mean(self, eta: Floats) -> Floats:
        """Return the mean that each η predicts, which is the inverse of `link`."""
        return eta

    @property
    def in_target_units(self) -> bool:
        """Whether η is in the target's own units, as it is when the link is the identity."""
        return type(self).link is Family.link

    def invalid(self, y: Floats) -> NDArray[np.bool_]:
        """Flag the targets that this family cannot take."""
        return np.zeros(y.shape, dtype=bool)

    def outcomes(self, y: Floats) -> dict[str, NDArray[np.bool_]]:
        """Name each kind of row that a fold needs some of, and flag the rows of that kind."""
        return {}

    def statistics(self, loss: float, null_loss: float) -> dict[str, float]:
        """Return the statistics that any fit has, from its pooled loss and the null model's."""
        statistics = {"deviance": 2 * loss}
        if self.likelihood:
            statistics["null_deviance"] = 2 * null_loss
        return statistics

    def totals(self, rows: FittedRows) -> dict[str, float]:
        """Return a site's part of the sums that `goodness` needs. Every site has the same keys."""
        return {}

    def goodness(self, fit: GoodnessInputs) -> dict[str, float]:
        """Return the statistics that only a fit by maximum likelihood has, as R's `glm` defines them."""
        return {}

    def pearson(self, rows: FittedRows) -> float:
        """Return Pearson's χ² of these rows."""
        _, slopes = self.terms(rows.eta, rows.y)
        variances = self.information(rows.eta, rows.y)
        return rows.total(slopes**2 / np.maximum(variances, _LEAST_VARIANCE))

    def has_counts(self, rows: FittedRows) -> bool:
        """Return whether some row is more than one outcome of 0 or 1. Only `may_overdisperse` needs this."""
        raise NotImplementedError

    def at(self, variance: float) -> Self:
        """Return this family with its own variance, if it has one, set to this value."""
        return self

    def as_fitted(self, statistics: Mapping[str, float]) -> Self:
        """Return this family at the variance that a fitted model's statistics record."""
        return self

    def profile(self, rows: FittedRows) -> tuple[float, float]:
        """Return minus the log-likelihood of these rows, and its derivative in the family's `variance`."""
        raise NotImplementedError

    def least_length(self) -> float:
        """Return how short x can be, beside the target's spread, and still need all its digits."""
        return math.inf

    def why_one_outcome(self, mean: float) -> str:
        """Return the error message for a pooled mean that no η predicts."""
        return (
            f"the target counts as {mean:.0f} in every row of every site, so no finite model fits it: "
            "check --target, and any --positive"
        )

    def why_slow(self, mean_loss: float) -> str:
        """Return this family's own reason for a slow fit with this loss in each row, or an empty string."""
        return ""


class LogLinkFamily(Family):
    """A family whose mean is μ = exp(η)."""

    def link(self, mean: float) -> float:
        return math.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)
