"""The loss of a linear model on a site's rows."""

from collections.abc import Sequence
from copy import copy
from itertools import accumulate, pairwise, starmap

import numpy as np

from dnadmm.base.arrays import Floats
from dnadmm.solver.losses import Curvature, Loss
from dnadmm.solver.losses.curvature import MatrixCurvature, RowCurvature
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Family


class RowLoss:
    """Σ weight·family(offset + a·x, y) over the rows (a, y). A weight of zero holds a row out."""

    def __init__(
        self, family: Family, design: Design, y: Floats, offset: float | Floats, weights: Floats
    ) -> None:
        self.quadratic, self._target = family.quadratic, y
        self._family, self._design, self._offset, self._weights = family, design, offset, weights
        offsets = np.broadcast_to(offset, y.shape)
        self._blocks = [(at, block, (y[at], offsets[at])) for at, block in design.blocks()]

    def value(self, x: Floats) -> float:
        return float(sum(self._terms(block, y, x)[0] @ self._weights[at] for at, block, y in self._blocks))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        return _in_one_pass([self], [points])[0]

    def reweighted(self, weights: Floats) -> "RowLoss":
        """The same rows with other weights. `evaluate_together` passes over them once for all such."""
        other = copy(self)
        other._weights = weights
        return other

    def curvature(self, x: Floats) -> RowCurvature:
        eta = self._offset + self._design.predict(x)
        return RowCurvature(self._design, self._weights * self._family.curvature(eta, self._target))

    def condensed(self) -> Loss:
        """The same function in its cheapest form."""
        rows, size = self._design.shape
        return QuadraticLoss(self, size) if self.quadratic and rows >= size else self

    def _terms(self, block: Design, given: tuple[Floats, Floats], x: Floats) -> tuple[Floats, Floats]:
        y, offset = given
        if self.quadratic:  # subtracting first keeps the precision that a large offset would round away
            return self._family.terms(block.predict(x), y - offset)
        return self._family.terms(offset + block.predict(x), y)


def evaluate_together(losses: Sequence[Loss], points: Sequence[Floats]) -> list[tuple[Floats, Floats]]:
    """Each loss's `evaluate` at its own points. The folds of a validation take one pass over the rows."""
    alike = [loss for loss in losses if isinstance(loss, RowLoss)]
    if len(alike) == len(losses) and len({id(loss._blocks) for loss in alike}) == 1:
        return _in_one_pass(alike, points)
    return [
        loss.evaluate(at) if len(at) else (np.zeros(0), at) for loss, at in zip(losses, points, strict=True)
    ]


def _in_one_pass(losses: Sequence[RowLoss], points: Sequence[Floats]) -> list[tuple[Floats, Floats]]:
    shares = list(starmap(slice, pairwise(accumulate(map(len, points), initial=0))))
    first, stacked = losses[0], np.concatenate(points)
    values, gradients = np.zeros(len(stacked)), np.zeros(stacked.shape)
    for where, block, y in first._blocks if len(stacked) else ():
        terms, slopes = first._terms(block, y, stacked)
        for loss, share in zip(losses, shares, strict=True):
            values[share] += terms[share] @ loss._weights[where]
            slopes[share] *= loss._weights[where]
        gradients += block.gather(slopes)
    return [(values[share], gradients[share]) for share in shares]


class QuadraticLoss:
    """A quadratic kept as its expansion at zero, so that a round costs the same for any number of rows."""

    quadratic = True

    def __init__(self, loss: Loss, size: int) -> None:
        (self._value,), (self._gradient,) = loss.evaluate(np.zeros((1, size)))
        self._hessian = loss.curvature(np.zeros(size)).dense()

    def value(self, x: Floats) -> float:
        return float(self.evaluate(x[None])[0][0])

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        gradients = self._gradient + points @ self._hessian
        return self._value + np.vecdot(points, gradients + self._gradient) / 2, gradients

    def curvature(self, x: Floats) -> Curvature:
        return MatrixCurvature(self._hessian)
