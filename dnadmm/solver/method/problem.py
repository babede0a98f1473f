"""One site's part of a pooled problem: minimise Σ_sites loss(x) + penalty(x)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Flags, Floats, length
from dnadmm.solver.losses import Loss
from dnadmm.solver.penalties import ElasticNet, Penalty

_RESOLUTION = 1e-5  # of a point's length: 1e-9 of anything smaller would be rounding


@dataclass(frozen=True)
class Problem:
    """x is one or more equal blocks, one for each target, and each is judged in its own units."""

    loss: Loss
    penalty: Penalty
    size: int
    floors: tuple[float, ...]  # a block shorter than its floor is judged by its absolute error
    ceiling: float = math.inf  # in floors. A block longer than this is long because columns nearly cancel
    isotropic: bool = False  # whether the prox takes only a metric whose entries are equal
    estimate_rise: Callable[[Floats, Floats, float], float] | None = None  # of a penalty that has no value
    hopeless_below: float = -math.inf  # a pooled loss this low proves that no optimum exists
    wide: bool = False  # whether the loss is flat in many directions, where the penalty alone holds x

    @cached_property
    def lasso(self) -> ElasticNet | None:
        """The penalty, if it holds single coefficients at zero."""
        return self.penalty if isinstance(self.penalty, ElasticNet) and self.penalty.l1.any() else None

    def in_any_block(self, chosen: Flags) -> Flags:
        """The same columns for every target."""
        return np.tile(np.any(chosen.reshape(len(self.floors), -1), axis=0), len(self.floors))

    def feasible(self, x: Floats) -> Floats:
        """The nearest point at which the penalty is finite."""
        return self.penalty.prox(x, np.full(self.size, 1e200))

    def relative(self, step: Floats, x: Floats, strict: bool = False) -> float:
        """The length of a step over that of x, in the worst block. If `strict`, a long x earns no slack."""
        worst, shape = 0.0, (len(self.floors), -1)
        for moved, block, floor in zip(step.reshape(shape), x.reshape(shape), self.floors, strict=True):
            size = length(block)
            if strict:
                size = max(min(size, self.ceiling * floor), _RESOLUTION * size)
            worst = max(length(moved) / max(size, floor), worst)
        return worst
