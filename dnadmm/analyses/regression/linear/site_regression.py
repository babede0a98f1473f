"""Present one site's rows as its part of a pooled linear model.

Losses are summed over rows, as in the paper, so the study's penalty is multiplied by the pooled row count.
Weights are divided by their pooled mean, and so add up to that count too.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dnadmm.analyses.regression.linear.basis import ColumnBasis
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.penalty import Regulariser
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.base.arrays import Floats
from dnadmm.data.design.groups import group_means
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.solver.likelihoods import PooledDesign, TrainingRows
from dnadmm.solver.losses import Loss
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.goodness import portable_log
from dnadmm.solver.method.problem import Problem

# A `Problem` gets its floors and its ceiling as these multiples of the usual length of x.
_FLOOR = 1e-3
_CEILING = 10.0
_LARGEST_TOTAL = 1e290  # that one site contributes, so that the sum over sites stays finite


class SiteRegression:
    """This joins a site's rows, in the coordinates of the fit, to the study's likelihood and penalty.

    It makes the `Problem` that the solver is given, and converts the solver's x back to the file's units.
    """

    def __init__(
        self,
        regulariser: Regulariser,
        scaling: Scaling,
        matrix: DesignMatrix,
        rows: float,
        basis: ColumnBasis | None = None,
        mean_weight: float = 1.0,
        whole_rows: bool = True,
    ) -> None:
        """Bring the matrix into the basis and the scaling. Dense columns are overwritten.

        `rows` is the pooled count, and `mean_weight` the pooled mean of the rows' weights. `whole_rows` says
        that no site has an offset, a share or a weight under 1. Any of those can make the loss small at a
        finite optimum.
        """
        study = regulariser.study
        self.study = study
        self.family = study.family
        self.regulariser = regulariser
        self.scaling = scaling
        self.coordinates = scaling.coordinates
        self.blocks = len(self.coordinates.offsets)  # of x: one for each target or class with coefficients
        self.basis = basis
        self.rows = rows
        self.mean_weight = mean_weight
        self.whole_rows = whole_rows
        # A pooled loss below this proves that the outcomes are separated.
        self.separated_below = self.family.separated_below / mean_weight if whole_rows else -math.inf

        if basis:
            matrix = basis.applied(matrix)
        self.design = scaling.design(matrix.columns)
        self.weights = matrix.row_weights / mean_weight
        self._groups = matrix.groups
        site_rows = TrainingRows(
            design=self.design,
            responses=matrix.responses,
            starts=self.coordinates.offsets,
            extras=matrix.extras,
            weights=self.weights,
            mean_weight=mean_weight,
            weighted=study.weighted,
            unsparse=(regulariser.units == 0) | (not study.l1),
            only_lasso=list(study.penalties.values()) == ["lasso"],
        )
        self.likelihood = study.likelihood(self.family, site_rows)

    def at(self, variance: float) -> "SiteRegression":
        """Return a copy whose likelihood has another value of the variance that the model searches for."""
        other = copy(self)
        other.likelihood = self.likelihood.at(variance)
        return other

    @property
    def whole(self) -> PooledDesign:
        """Give the pooled fit's rows and columns, and the log-determinant of the map from model to x."""
        live = self.scaling.live > 0
        log_volume = math.fsum(map(portable_log, self.coordinates.scale[live].tolist()))
        if self.basis:
            log_volume -= np.linalg.slogdet(self.basis.combinations[:, self.basis.replaced])[1]
        return PooledDesign(self.rows, live, log_volume)

    def problem(self, loss: Loss, rows: float, l1: float) -> Problem:
        """Pose the problem of a loss over `rows` pooled rows, with the study's penalty at this `l1`."""
        is_unconstrained = not (self.study.penalties or self.study.bounded)
        return Problem(
            loss=loss,
            penalty=self.regulariser.penalty(rows, l1, self.coordinates.scale),
            size=self.design.shape[1] * self.blocks,
            floors=tuple((_FLOOR * self.scaling.usual).tolist()),
            ceiling=_CEILING / _FLOOR if loss.quadratic else math.inf,  # other losses are refocused instead
            hopeless_below=self.separated_below if is_unconstrained else -math.inf,
            wide=bool(self.study.penalties) and rows < self.scaling.live.sum(),
        )

    def free_columns(self, x: Floats) -> NDArray[np.bool_]:
        """Mark the columns that vary, and whose coefficient at x no penalty or bound holds in place.

        With several targets, a column is free if it is so for any of them. The intercept is never marked.
        """
        blocks = x.reshape(self.blocks, -1)
        scale = self.coordinates.scale
        held = (blocks == self.regulariser.lower * scale) | (blocks == self.regulariser.upper * scale)
        if self.study.penalties:
            held |= (blocks == 0) & (self.regulariser.units > 0)
        free: NDArray[np.bool_] = ~held.all(axis=0) & (self.scaling.live > 0)
        if self.study.intercept:
            free[-1] = False
        return free

    def ridge(self) -> Floats:
        """Return the curvature that the ridge penalty gives each column, per pooled row."""
        return self.study.l2 * (self.regulariser.units / self.coordinates.scale) ** 2

    def totals(self, x: Floats) -> dict[str, float]:
        """Compute this site's share, at x, of the sums that the family judges the fit by."""
        with np.errstate(over="ignore"):
            totals = self.likelihood.totals(x)
        return {name: min(total, _LARGEST_TOTAL) for name, total in totals.items()}

    def pearson(self, x: Floats) -> float:
        """Compute this site's share of Pearson's χ² at x."""
        with np.errstate(over="ignore"):
            return min(self.likelihood.family.pearson(self.likelihood.fitted(x)), _LARGEST_TOTAL)

    def weighted_moments(self, x: Floats) -> Moments:
        """Compute the moments of the design's columns, with each row weighted by its curvature at x.

        A small curvature is squared, or a wild row that is not yet quite saturated would still dominate.
        """
        curvature = self.likelihood.curvatures(x)
        weights = self.weights * curvature * np.minimum(curvature, 1.0) + 1e-300  # never all zero
        if self._groups is not None:
            return Moments.within(self.design.matrix, self._groups, weights)
        moments = Moments.of(self.design.matrix, weights=weights)
        return replace(moments, mean=moments.mean + self.design.shift)

    def weighted_blocks(self) -> Iterator[tuple[Design, Floats, float]]:
        """Yield runs of rows, each with its weights and the sign with which its products count.

        The site's rows count with +1. In a model with groups, the groups' means follow with −1, so that the
        signed products add up to those within groups.
        """
        for where, block in self.design.blocks():
            yield block, self.weights[where], 1.0
        if self._groups is not None:
            means, totals = group_means(self.design.matrix, self._groups, self.weights)
            for where, block in Design(means, self.design.shift).blocks():
                yield block, totals[where], -1.0

    def model(self, x: Floats) -> Floats:
        """Convert x to coefficients in the file's units, shape (blocks, columns + intercept)."""
        return self.basis.model(self.in_basis(x)) if self.basis else self.in_basis(x)

    def in_basis(self, x: Floats) -> Floats:
        """Convert x to coefficients on the basis's columns, which are the file's if there is no basis."""
        return self.regulariser.snap(self.coordinates.to_model(x), x, self.coordinates.scale)
