"""The multinomial loss on a site's rows. x has a block of coefficients for each class but any reference."""

from dataclasses import dataclass, replace

import numpy as np

from dnadmm.base.arrays import Flags, Floats, Indices
from dnadmm.solver.losses import Solve
from dnadmm.solver.losses.curvature import MatrixCurvature, RowCurvature
from dnadmm.solver.losses.design import Design, densify
from dnadmm.solver.losses.families import Family
from dnadmm.solver.losses.stacked import BlockDiagonal

_WHOLE = 2_000  # coefficients, up to which a Newton step couples the classes
_BLOCK_CELLS = 2**19


@dataclass(frozen=True)
class SoftmaxLoss:
    """With no reference, adding one number to a column's coefficients in every class changes no prediction.

    For the `pinned` columns the loss then also charges for their sum, which an optimum makes zero.
    """

    family: Family
    design: Design
    y: Floats  # shape (classes, rows)
    offsets: Floats  # one for each block
    weights: Floats
    pinned: Flags
    quadratic = False

    def predictors(self, x: Floats, design: Design | None = None) -> Floats:
        """From shape (..., blocks × columns) to (..., classes, rows). A reference's η is zero."""
        design, blocks = design or self.design, self._blocks(x)
        eta = design.predict(blocks.reshape(-1, blocks.shape[-1])).reshape(*blocks.shape[:-1], -1)
        eta += self.offsets[:, None]
        return np.insert(eta, 0, 0.0, axis=-2) if self._references else eta

    def slopes(self, x: Floats) -> Floats:
        """Of each row's weighted loss in each block's η, shape (blocks, rows)."""
        return self.weights * self.family.terms(self.predictors(x), self.y)[1][self._references :]

    def value(self, x: Floats) -> float:
        return float(self.evaluate(x[None])[0][0])

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        sums = self._blocks(points).sum(axis=1)
        values = (self._pins * sums**2).sum(axis=1) / 2
        gradients = np.tile(self._pins * sums, len(self.offsets))
        for where, block in self.design.blocks():
            terms, slopes = self.family.terms(self.predictors(points, block), self.y[:, where])
            slopes = slopes[:, self._references :] * self.weights[where]
            values += terms @ self.weights[where]
            gradients += block.gather(slopes.reshape(-1, block.shape[0])).reshape(points.shape)
        return values, gradients

    def curvature(self, x: Floats) -> "_Curvature":
        shares = self.family.mean(self.predictors(x).T).T[self._references :]
        return _Curvature(self.design, self.weights, shares, self._pins)

    def reweighted(self, weights: Floats) -> "SoftmaxLoss":
        return replace(self, weights=weights)

    def condensed(self) -> "SoftmaxLoss":
        return self

    @property
    def _references(self) -> int:
        return len(self.y) - len(self.offsets)

    @property
    def _pins(self) -> Floats:
        """About as stiff as the loss is in other directions."""
        pins: Floats = self.pinned * (not self._references) * self.weights.sum() / len(self.y) ** 2
        return pins

    def _blocks(self, x: Floats) -> Floats:
        return x.reshape(*x.shape[:-1], len(self.offsets), self.design.shape[1])


@dataclass(frozen=True)
class _Curvature:
    """Σ weight·(diag(p) − p·pᵀ) ⊗ a·aᵀ, for a row a whose classes have the probabilities p."""

    design: Design
    weights: Floats
    shares: Floats  # shape (blocks, rows)
    pins: Floats

    def diagonal(self) -> Floats:
        return self._within().diagonal() + np.tile(self.pins, len(self.shares))

    def dense(self) -> Floats:
        return self.block(np.arange(len(self.shares) * len(self.pins)), 0)

    def block(self, columns: Indices, first: int) -> Floats:
        owners, within = np.divmod(columns, len(self.pins))
        between, step = np.zeros((len(columns) - first, len(columns))), 1 + _BLOCK_CELLS // len(columns)
        for where in (slice(start, start + step) for start in range(0, len(self.weights), step)):
            rows = densify(self.design.matrix[where][:, within]) + self.design.shift[within]
            rows *= (self.shares[owners, where] * np.sqrt(self.weights[where])).T
            between -= rows[:, first:].T @ rows
        entries = np.where(owners[first:, None] == owners, self._within().block(columns, first), between)
        entries += (within[first:, None] == within) * self.pins[within]
        return entries

    def factorise(self, shift: Floats) -> Solve:
        """Past `_WHOLE` it is of a bound that leaves the classes apart, with which steps are only shorter."""
        count = len(self.shares)
        if len(shift) <= _WHOLE:
            return MatrixCurvature(self.dense()).factorise(shift)
        return self._within(2.0).factorise(shift + np.tile(count * self.pins, count))

    def _within(self, factor: float = 1.0) -> BlockDiagonal:
        parts = [RowCurvature(self.design, factor * self.weights * p * (1 - p)) for p in self.shares]
        return BlockDiagonal(parts, len(self.pins))
