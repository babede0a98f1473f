"""The optimality certificate: how far one agreed point is from solving the pooled problem."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.problem import Problem

BALANCED = 1e-4  # an imbalance


@dataclass(frozen=True)
class Sample:
    """A loss and its gradient at one point. It is the pooled loss unless it is called `own`."""

    point: Floats
    loss: float
    gradient: Floats

    def rounding(self, metric: Floats) -> float:
        """About how long the gradient's rounding error is."""
        return 1e-15 * (length(metric * self.point) + length(self.gradient))


@dataclass(frozen=True)
class Samples:
    """Shapes (m, p), (m,) and (m, p)."""

    points: Floats
    losses: Floats
    gradients: Floats

    def __iter__(self) -> Iterator[Sample]:
        return map(Sample, self.points, self.losses.tolist(), self.gradients)

    def __getitem__(self, chosen: slice | NDArray[np.bool_]) -> "Samples":
        return Samples(self.points[chosen], self.losses[chosen], self.gradients[chosen])


@dataclass(frozen=True)
class Certificate:
    sample: Sample
    objective: float
    residual: float  # the relative length of one proximal gradient step
    stepped: Floats  # where that step ends
    imbalance: float  # the part of the gradient that the penalty does not balance, in the worst block

    @classmethod
    def of(cls, sample: Sample, metric: Floats, problem: Problem) -> "Certificate":
        """Only the optimum stays in place under a proximal gradient step."""
        point, penalty = sample.point, problem.penalty
        stepped = penalty.prox(point - sample.gradient / metric, metric)
        residual = problem.relative(moved := point - stepped, point, strict=True)
        forces = (force.reshape(len(problem.floors), -1) for force in (metric * moved, sample.gradient))
        imbalance = max(map(_share, *forces))
        return cls(sample, sample.loss + penalty.value(point), residual, stepped, imbalance)

    @property
    def settled(self) -> bool:
        """Whether the step sets no further coordinate to zero, so that the point's zeros are exact."""
        return not self.sample.point[self.stepped == 0].any()


def _share(left: Floats, whole: Floats) -> float:
    size = length(left)
    return size and size / max(size, length(whole))
