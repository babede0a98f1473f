"""One site's part of a pooled problem: minimise Σ_sites loss(x) + penalty(x)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dnadmm.base.arrays import Flags, Floats, length
from dnadmm.solver.losses import Loss
from dnadmm.solver.penalties import ElasticNet, Penalty

_RESOLUTION = 1e-5  # the least share of its length that a point counts as: 1e-9 of less would be rounding
_RIGID = 1e200  # a metric so large that a prox moves only a point at which the penalty is infinite


@dataclass(frozen=True)
class Problem:
    """A site's loss, the shared penalty, and how to judge the accuracy of x.

    x is one or more blocks of equal size, one for each target, and each is judged in its own units.
    """

    loss: Loss
    penalty: Penalty
    size: int  # p
    floors: tuple[float, ...]  # one for each block. A block shorter than that is judged by its absolute error
    ceiling: float = math.inf  # a block longer than this many floors is long because columns nearly cancel
    isotropic: bool = False  # whether the prox takes only a metric whose entries are equal
    # For a penalty that has no value: its change from one point to another, given a step size for its prox.
    estimate_rise: Callable[[Floats, Floats, float], float] | None = None
    hopeless_below: float = -math.inf  # a pooled loss this low proves that no optimum exists
    wide: bool = False  # whether the loss is flat in many directions, where the penalty alone holds x

    @property
    def blocks(self) -> int:
        """The number of blocks in x."""
        return len(self.floors)

    @cached_property
    def lasso(self) -> ElasticNet | None:
        """The penalty if it is an elastic net that holds single coefficients at zero, or else None."""
        return self.penalty if isinstance(self.penalty, ElasticNet) and self.penalty.l1.any() else None

    def in_any_block(self, chosen: Flags) -> Flags:
        """Extend a choice of coefficients, so that a column chosen for one target is chosen for all."""
        return np.tile(np.any(chosen.reshape(self.blocks, -1), axis=0), self.blocks)

    def feasible(self, x: Floats) -> Floats:
        """Return the nearest point to x at which the penalty is finite."""
        return self.penalty.prox(x, np.full(self.size, _RIGID))

    def relative(self, step: Floats, x: Floats, strict: bool = False) -> float:
        """Return the length of a step over that of x, in the block where that is largest.

        If `strict`, a block that is longer than the ceiling counts as only that long, within `_RESOLUTION`.
        """
        by_block = (self.blocks, -1)
        worst = 0.0
        for moved, block, floor in zip(step.reshape(by_block), x.reshape(by_block), self.floors, strict=True):
            size = length(block)
            if strict:
                size = max(min(size, self.ceiling * floor), _RESOLUTION * size)
            worst = max(length(moved) / max(size, floor), worst)
        return worst
