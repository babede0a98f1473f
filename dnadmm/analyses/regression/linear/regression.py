"""One site's rows as part of a pooled linear model.

Losses are summed over rows, as in the paper, so the study's penalty is multiplied by the pooled row count.
Weights are divided by their pooled mean, and so add up to that count too.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.analyses.regression.linear.basis import Basis
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.penalty import Regulariser
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.base.arrays import Floats
from dnadmm.data.design.groups import group_means
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.solver.likelihoods import Rows, Whole
from dnadmm.solver.losses import Loss
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.goodness import same_log
from dnadmm.solver.method.problem import Problem

_FLOOR, _CEILING = 1e-3, 10.0  # of the usual length of x
_LARGEST_TOTAL = 1e290


class Regression:
    def __init__(
        self,
        regulariser: Regulariser,
        scaling: Scaling,
        matrix: DesignMatrix,
        rows: float,
        basis: Basis | None = None,
        mean_weight: float = 1.0,
        whole_rows: bool = True,
    ) -> None:
        """`rows` is the pooled count. Dense columns are overwritten.

        `whole_rows` says that no site has an offset, a share or a weight under 1. Any of those can make the
        loss small at a finite optimum.
        """
        self.basis, matrix = basis, basis.applied(matrix) if basis else matrix
        self.regulariser, self.scaling, self.rows = regulariser, scaling, rows
        self.study, self.coordinates = regulariser.study, scaling.coordinates
        self.family, self.design = self.study.family, scaling.design(matrix.columns)
        self.mean_weight, self.weights = mean_weight, matrix.row_weights / mean_weight
        self._groups = matrix.groups
        self.whole_rows, self.blocks = whole_rows, len(self.coordinates.offsets)
        self.separated_below = self.family.separated_below / mean_weight if whole_rows else -math.inf
        study, offsets = self.study, self.coordinates.offsets
        given = (
            self.design,
            matrix.responses,
            offsets,
            matrix.extras,
            self.weights,
            mean_weight,
            study.weighted,
        )
        lasso = (regulariser.units == 0) | (not study.l1), [*study.penalties.values()] == ["lasso"]
        self.likelihood = study.likelihood(self.family, Rows(*given, *lasso))

    def at(self, variance: float) -> "Regression":
        """With another value of the one that the model searches for."""
        other = copy(self)
        other.likelihood = self.likelihood.at(variance)
        return other

    @property
    def whole(self) -> Whole:
        live = self.scaling.live > 0
        volume = math.fsum(map(same_log, self.coordinates.scale[live].tolist()))
        if self.basis:
            volume -= np.linalg.slogdet(self.basis.combinations[:, self.basis.replaced])[1]
        return Whole(self.rows, live, volume)

    def problem(self, loss: Loss, rows: float, l1: float) -> Problem:
        penalty = self.regulariser.penalty(rows, l1, self.coordinates.scale)
        free = not (self.study.penalties or self.study.bounded)
        hopeless_below = self.separated_below if free else -math.inf
        size, floors = self.design.shape[1] * self.blocks, (_FLOOR * self.scaling.usual).tolist()
        ceiling = _CEILING / _FLOOR if loss.quadratic else math.inf  # other losses are refocused instead
        wide = bool(self.study.penalties) and rows < self.scaling.live.sum()
        return Problem(loss, penalty, size, tuple(floors), ceiling, hopeless_below=hopeless_below, wide=wide)

    def free_columns(self, x: Floats) -> NDArray[np.bool_]:
        """The features that vary, and whose coefficient at x no penalty or bound holds in place."""
        blocks, scale, limits = x.reshape(self.blocks, -1), self.coordinates.scale, self.regulariser
        held = (blocks == limits.lower * scale) | (blocks == limits.upper * scale)
        held |= (blocks == 0) & (limits.units > 0) & bool(self.study.penalties)
        free: NDArray[np.bool_] = ~held.all(axis=0) & (self.scaling.live > 0)
        free[-1] &= not self.study.intercept
        return free

    def ridge(self) -> Floats:
        """The curvature that the penalty gives each column, for each row."""
        return self.study.l2 * (self.regulariser.units / self.coordinates.scale) ** 2

    def totals(self, x: Floats) -> dict[str, float]:
        """This site's share of what the family judges the fit by."""
        with np.errstate(over="ignore"):
            totals = self.likelihood.totals(x)
        return {name: min(total, _LARGEST_TOTAL) for name, total in totals.items()}

    def pearson(self, x: Floats) -> float:
        """This site's share of Pearson's χ²."""
        with np.errstate(over="ignore"):
            return min(self.likelihood.family.pearson(self.likelihood.fitted(x)), _LARGEST_TOTAL)

    def weighted_moments(self, x: Floats) -> Moments:
        """Of the design's columns, with each row weighted by its curvature at x.

        A small curvature is squared, or a wild row that is not yet quite saturated would still dominate.
        """
        curvature = self.likelihood.curvatures(x)
        weights = self.weights * curvature * np.minimum(curvature, 1.0) + 1e-300
        if self._groups is not None:
            return Moments.within(self.design.matrix, self._groups, weights)
        moments = Moments.of(self.design.matrix, weights=weights)
        return replace(moments, mean=moments.mean + self.design.shift)

    def weighted_blocks(self) -> Iterator[tuple[Design, Floats, float]]:
        """Runs of rows with their weights, and a sign. Their products add up to those within any groups."""
        yield from ((block, self.weights[where], 1.0) for where, block in self.design.blocks())
        if self._groups is not None:
            means, totals = group_means(self.design.matrix, self._groups, self.weights)
            yield from (
                (block, totals[where], -1.0) for where, block in Design(means, self.design.shift).blocks()
            )

    def model(self, x: Floats) -> Floats:
        """In the file's units, shape (blocks, columns + intercept)."""
        return self.basis.model(self.in_basis(x)) if self.basis else self.in_basis(x)

    def in_basis(self, x: Floats) -> Floats:
        """The model on the basis's columns, which are the file's if there is none."""
        return self.regulariser.snap(self.coordinates.to_model(x), x, self.coordinates.scale)
