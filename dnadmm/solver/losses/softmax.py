"""The multinomial loss on a site's rows. x has a block of coefficients for each class but any reference."""

from dataclasses import dataclass, replace

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.losses import Solve
from dnadmm.solver.losses.curvature import MatrixCurvature, RowCurvature
from dnadmm.solver.losses.design import Design, densify, slices
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.stacked import BlockDiagonal

_MAX_COUPLED = 2_000  # the coefficients up to which a Newton step couples the classes
_BLOCK_CELLS = 2**19


@dataclass(frozen=True)
class SoftmaxLoss:
    """The weighted sum of the rows' multinomial losses. The first class is a reference if it has no block.

    With no reference, adding one number to a column's coefficients in every class changes no prediction. For
    the `pinned` columns the loss then also charges for their sum, which an optimum makes zero.
    """

    family: Family
    design: Design
    y: Floats  # shape (classes, rows)
    offsets: Floats  # one for each block
    weights: Floats
    pinned: Flags
    quadratic = False

    def predictors(self, x: Floats, design: Design | None = None) -> Floats:
        """Return η, from shape (..., blocks × columns) to (..., classes, rows). A reference's η is zero."""
        design = design or self.design
        blocks = self._blocks(x)
        eta = design.predict(blocks.reshape(-1, blocks.shape[-1])).reshape(*blocks.shape[:-1], -1)
        eta += self.offsets[:, None]
        return np.insert(eta, 0, 0.0, axis=-2) if self._references else eta

    def slopes(self, x: Floats) -> Floats:
        """Return the derivative of each row's weighted loss in each block's η, shape (blocks, rows)."""
        _, slopes = self.family.terms(self.predictors(x), self.y)
        return self.weights * slopes[self._references :]

    def value(self, x: Floats) -> float:
        values, _ = self.evaluate(x[None])
        return float(values[0])

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        sums = self._blocks(points).sum(axis=1)
        values = (self._pin_stiffness * sums**2).sum(axis=1) / 2
        gradients = np.tile(self._pin_stiffness * sums, len(self.offsets))
        for where, block in self.design.blocks():
            row_losses, slopes = self.family.terms(self.predictors(points, block), self.y[:, where])
            slopes = slopes[:, self._references :] * self.weights[where]
            values += row_losses @ self.weights[where]
            gradients += block.gather(slopes.reshape(-1, block.shape[0])).reshape(points.shape)
        return values, gradients

    def curvature(self, x: Floats) -> "_SoftmaxCurvature":
        probabilities = self.family.mean(self.predictors(x).T).T[self._references :]
        return _SoftmaxCurvature(self.design, self.weights, probabilities, self._pin_stiffness)

    def reweighted(self, weights: Floats) -> "SoftmaxLoss":
        return replace(self, weights=weights)

    def condensed(self) -> "SoftmaxLoss":
        return self

    @property
    def _references(self) -> int:
        """The number of classes that have no block, which is 1 or 0."""
        return len(self.y) - len(self.offsets)

    @property
    def _pin_stiffness(self) -> Floats:
        """The curvature of the charge on each column's sum, which is about the loss's in other directions."""
        if self._references:
            return np.zeros(len(self.pinned))
        return np.where(self.pinned, self.weights.sum() / len(self.y) ** 2, 0.0)

    def _blocks(self, x: Floats) -> Floats:
        return x.reshape(*x.shape[:-1], len(self.offsets), self.design.shape[1])


@dataclass(frozen=True)
class _SoftmaxCurvature:
    """The Hessian Σ weight·(diag(p) − p·pᵀ) ⊗ a·aᵀ, where p is a row's probabilities, plus the pins'."""

    design: Design
    weights: Floats
    probabilities: Floats  # shape (blocks, rows)
    pin_stiffness: Floats  # one for each column of the design

    def diagonal(self) -> Floats:
        return self._within_classes().diagonal() + np.tile(self.pin_stiffness, len(self.probabilities))

    def dense(self) -> Floats:
        return self.block(np.arange(len(self.probabilities) * len(self.pin_stiffness)), 0)

    def block(self, columns: Indices, first: int) -> Floats:
        classes, features = np.divmod(columns, len(self.pin_stiffness))
        between = np.zeros((len(columns) - first, len(columns)))
        for where in slices(len(self.weights), 1 + _BLOCK_CELLS // len(columns)):
            rows = densify(self.design.matrix[where][:, features]) + self.design.shift[features]
            rows *= (self.probabilities[classes, where] * np.sqrt(self.weights[where])).T
            between -= rows[:, first:].T @ rows
        same_class = classes[first:, None] == classes
        same_feature = features[first:, None] == features
        entries = np.where(same_class, self._within_classes().block(columns, first), between)
        entries += same_feature * self.pin_stiffness[features]
        return entries

    def factorise(self, shift: Floats) -> Solve:
        """Factorise the Hessian or, if it is large, an upper bound on it that leaves the classes apart.

        Steps with the bound are only shorter.
        """
        if len(shift) <= _MAX_COUPLED:
            return MatrixCurvature(self.dense()).factorise(shift)
        blocks = len(self.probabilities)
        pins_bound = np.tile(blocks * self.pin_stiffness, blocks)
        return self._within_classes(factor=2.0).factorise(shift + pins_bound)

    def _within_classes(self, factor: float = 1.0) -> BlockDiagonal:
        """Return each class's own block of the Hessian, without the pins, times a factor."""
        parts = [RowCurvature(self.design, factor * self.weights * p * (1 - p)) for p in self.probabilities]
        return BlockDiagonal(parts, len(self.pin_stiffness))
