"""The optimality certificate: how far one agreed point is from solving the pooled problem."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.problem import Problem

BALANCED = 1e-4  # the largest `Certificate.imbalance` at which the penalty counts as balancing the gradient
_ROUNDING = 1e-15  # relative


@dataclass(frozen=True)
class Sample:
    """A loss and its gradient at one point. It is the pooled loss unless the sample is called `own`."""

    point: Floats
    loss: float
    gradient: Floats

    def rounding(self, metric: Floats) -> float:
        """Estimate the length of the gradient's rounding error, given the Hessian's diagonal."""
        return _ROUNDING * (length(metric * self.point) + length(self.gradient))


@dataclass(frozen=True)
class Samples:
    """A loss and its gradient at each of m points."""

    points: Floats  # shape (m, p)
    losses: Floats  # shape (m,)
    gradients: Floats  # shape (m, p)

    def __iter__(self) -> Iterator[Sample]:
        return map(Sample, self.points, self.losses.tolist(), self.gradients)

    def __getitem__(self, chosen: slice | NDArray[np.bool_]) -> "Samples":
        return Samples(self.points[chosen], self.losses[chosen], self.gradients[chosen])


@dataclass(frozen=True)
class Certificate:
    """What one proximal gradient step from a sample's point shows. Only the optimum stays in place."""

    sample: Sample
    objective: float  # the loss plus the penalty
    residual: float  # the length of the step, relative to that of the point
    stepped: Floats  # where the step ends
    imbalance: float  # the share of the gradient that the penalty does not balance, in the worst block

    @classmethod
    def of(cls, sample: Sample, metric: Floats, problem: Problem) -> "Certificate":
        """Take the step in this metric, and measure it."""
        point, penalty = sample.point, problem.penalty
        stepped = penalty.prox(point - sample.gradient / metric, metric)
        step = point - stepped
        residual = problem.relative(step, point, strict=True)
        by_block = (problem.blocks, -1)
        unbalanced = (metric * step).reshape(by_block)
        imbalance = max(map(_length_ratio, unbalanced, sample.gradient.reshape(by_block)))
        return cls(sample, sample.loss + penalty.value(point), residual, stepped, imbalance)

    @property
    def zeros_are_exact(self) -> bool:
        """Whether the step sets no further coordinate to zero."""
        return not self.sample.point[self.stepped == 0].any()


def _length_ratio(part: Floats, whole: Floats) -> float:
    """Return the length of `part` over that of `whole`, but at most 1."""
    size = length(part)
    return size / max(size, length(whole)) if size else 0.0
