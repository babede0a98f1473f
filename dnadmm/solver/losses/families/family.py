"""What every family says of itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses.goodness import FittedRows, Goodness


@dataclass(frozen=True)
class Variance:
    """One more number to search for. At zero, the model is that of the plain family."""

    name: str
    first: float  # a guess
    most: float  # past which it has run off
    if_endless: str  # why there is then no optimum
    if_zero: str = ""  # likewise, unless zero is a result
    scanned_to: float = 0.0  # if the likelihood may have several peaks: how far to look for them


@dataclass(frozen=True)
class Family(ABC):
    """A subclass's positional fields are the study's options of those names, which no other family takes."""

    name: ClassVar[str]  # as in "the Poisson loss". A study has it in lower case
    title: ClassVar[str]
    structure = "rows"  # which of `LIKELIHOODS` adds up its rows, unless sites have intercepts of their own
    quadratic = False  # which also lets it take several targets
    classifies = False  # whether its target is labels
    many_classes = False  # whether each label is then a class of its own, or else counts as 0 or 1
    timed = False  # whether its target is an event, with the times of `Surv()`
    likelihood = True  # whether it is one, and so has standard errors
    estimates_dispersion = False  # as Pearson's χ² over its degrees of freedom
    may_overdisperse = False  # whether its target can be counts whose variance follows from their mean
    takes_exposures = False  # whether its target may be a rate, which is weighted by its exposure
    saturates = False  # whether a row's loss can keep falling as η runs off to infinity
    separation = "separate the target perfectly"  # what the features then do
    separated_below = -math.inf  # a summed loss this low proves that a longer x would do better still
    counts_events = False  # whether the weighted sum of its target is a number of events
    mixes = False  # whether a random intercept is offered
    variance: ClassVar[Variance | None] = None  # of its own, which `at` sets and `profile` judges
    ratio = ""  # what the exponential of a coefficient is, if anything
    flaw = ""  # what an `invalid` target is, as an adjective

    @abstractmethod
    def terms(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The loss and its derivative in η."""

    @abstractmethod
    def curvature(self, eta: Floats, y: Floats) -> Floats:
        """The second derivative in η."""

    def information(self, eta: Floats, y: Floats) -> Floats:
        """The expected curvature, which for a canonical link is the curvature."""
        return self.curvature(eta, y)

    @classmethod
    def options(cls) -> list[str]:
        return [field.name for field in fields(cls) if not field.kw_only]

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
        """Pearson's χ²."""
        residuals, variances = self.terms(rows.eta, rows.y)[1], self.information(rows.eta, rows.y)
        return rows.total(residuals**2 / np.maximum(variances, 1e-100))

    def has_counts(self, rows: FittedRows) -> bool:
        """Of a family that `may_overdisperse`: whether some row is more than one outcome of 0 or 1."""
        raise NotImplementedError

    def at(self, variance: float) -> Self:
        return self

    def as_fitted(self, statistics: Mapping[str, float]) -> Self:
        """At the variance that a model's statistics record."""
        return self

    def profile(self, rows: FittedRows) -> tuple[float, float]:
        """Minus the log-likelihood, and its derivative in the family's `variance`."""
        raise NotImplementedError

    def least_length(self) -> float:
        """How much shorter than the target's spread x can be and still need all its digits."""
        return math.inf

    def why_one_outcome(self, mean: float) -> str:
        """For a pooled mean that no η predicts."""
        return (
            f"the target counts as {mean:.0f} in every row of every site, so no finite model fits it: "
            "check --target, and any --positive"
        )

    def why_slow(self, mean_loss: float) -> str:
        return ""
