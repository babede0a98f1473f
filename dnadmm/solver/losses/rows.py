"""The loss of a linear model on a site's rows."""

from collections.abc import Sequence
from copy import copy
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses import Curvature, Loss
from dnadmm.solver.losses.curvature import MatrixCurvature, RowCurvature
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Family


class _RowBlock(NamedTuple):
    """A run of rows that is small enough to stay in cache."""

    where: slice
    design: Design
    y: Floats
    offset: Floats


class RowLoss:
    """The loss Σ weight·family(offset + a·x, y) over the rows (a, y). A weight of zero holds a row out."""

    def __init__(
        self, family: Family, design: Design, y: Floats, offset: float | Floats, weights: Floats
    ) -> None:
        self.quadratic = family.quadratic
        self._family = family
        self._design = design
        self._target = y
        self._offset = offset
        self._weights = weights
        offsets = np.broadcast_to(offset, y.shape)
        self._blocks = [_RowBlock(where, rows, y[where], offsets[where]) for where, rows in design.blocks()]

    def value(self, x: Floats) -> float:
        return float(sum(self._terms(block, x)[0] @ self._weights[block.where] for block in self._blocks))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        return _evaluate_in_one_pass([self], [points])[0]

    def reweighted(self, weights: Floats) -> "RowLoss":
        """Return the loss with other weights. It shares these rows, for `evaluate_together`."""
        other = copy(self)
        other._weights = weights
        return other

    def curvature(self, x: Floats) -> RowCurvature:
        eta = self._offset + self._design.predict(x)
        return RowCurvature(self._design, self._weights * self._family.curvature(eta, self._target))

    def condensed(self) -> Loss:
        """Return the same function in the form that is cheapest to evaluate."""
        rows, size = self._design.shape
        return QuadraticLoss(self, size) if self.quadratic and rows >= size else self

    def _terms(self, block: _RowBlock, x: Floats) -> tuple[Floats, Floats]:
        """Return the unweighted loss and slope of each row of a block, at one point or several."""
        if self.quadratic:  # subtracting first keeps the precision that a large offset would round away
            return self._family.terms(block.design.predict(x), block.y - block.offset)
        return self._family.terms(block.offset + block.design.predict(x), block.y)


def evaluate_together(losses: Sequence[Loss], points: Sequence[Floats]) -> list[tuple[Floats, Floats]]:
    """Evaluate each loss at its own points. Those that differ only in weights share a pass over the rows."""
    row_losses = [loss for loss in losses if isinstance(loss, RowLoss)]
    if len(row_losses) == len(losses) and len({id(loss._blocks) for loss in row_losses}) == 1:
        return _evaluate_in_one_pass(row_losses, points)
    return [
        loss.evaluate(at) if len(at) else (np.zeros(0), at) for loss, at in zip(losses, points, strict=True)
    ]


def _evaluate_in_one_pass(losses: Sequence[RowLoss], points: Sequence[Floats]) -> list[tuple[Floats, Floats]]:
    """Stack the points of losses that share their rows, so that each block of rows is read once for all."""
    stacked = np.concatenate(points)
    parts = [slice(start, end) for start, end in pairwise(accumulate(map(len, points), initial=0))]
    values = np.zeros(len(stacked))
    gradients = np.zeros(stacked.shape)
    if len(stacked):
        for block in losses[0]._blocks:
            row_losses, slopes = losses[0]._terms(block, stacked)
            for loss, part in zip(losses, parts, strict=True):
                weights = loss._weights[block.where]
                values[part] += row_losses[part] @ weights
                slopes[part] *= weights
            gradients += block.design.gather(slopes)
    return [(values[part], gradients[part]) for part in parts]


class QuadraticLoss:
    """A quadratic kept as its expansion at zero, so that a round costs the same for any number of rows."""

    quadratic = True

    def __init__(self, loss: Loss, size: int) -> None:
        (self._value,), (self._gradient,) = loss.evaluate(np.zeros((1, size)))
        self._hessian = loss.curvature(np.zeros(size)).dense()

    def value(self, x: Floats) -> float:
        values, _ = self.evaluate(x[None])
        return float(values[0])

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        gradients = self._gradient + points @ self._hessian
        return self._value + np.vecdot(points, gradients + self._gradient) / 2, gradients

    def curvature(self, x: Floats) -> Curvature:
        return MatrixCurvature(self._hessian)
