"""The loss of a linear model on a site's rows."""

import numpy as np

from dnadmm.arrays import Floats
from dnadmm.losses import Curvature, Loss
from dnadmm.losses.curvature import MatrixCurvature, RowCurvature
from dnadmm.losses.design import Design
from dnadmm.losses.families import Family


class RowLoss:
    """Σ weight·family(offset + a·x, y) over the rows (a, y). A weight of zero holds a row out."""

    def __init__(
        self, family: Family, design: Design, y: Floats, offset: float | Floats, weights: Floats
    ) -> None:
        self.quadratic, self._target = family.quadratic, y
        self._family, self._design, self._offset, self._weights = family, design, offset, weights
        offsets = np.broadcast_to(offset, y.shape)
        self._blocks = [(block, (y[at], offsets[at]), weights[at]) for at, block in design.blocks()]

    def value(self, x: Floats) -> float:
        return float(sum(self._terms(block, y, x)[0] @ weights for block, y, weights in self._blocks))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = np.zeros(len(points)), np.zeros(points.shape)
        for block, y, weights in self._blocks:
            losses, slopes = self._terms(block, y, points)
            values += losses @ weights
            gradients += block.gather(slopes * weights)
        return values, gradients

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
