"""The change of coordinates between a model in the file's units and the x that agents iterate on."""

import math
from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Floats


@dataclass(frozen=True)
class Coordinates:
    """A row a of q columns is predicted by `offset + x·(a − centre)/scale`. Each target has a block of x.

    An intercept is the last column, a column of ones. Without one, centre and offset are zero.
    """

    centre: Floats  # shape (q,)
    scale: Floats  # shape (q,)
    offsets: Floats  # shape (targets,)

    @classmethod
    def as_given(cls, columns: int, targets: int) -> "Coordinates":
        """Return the coordinates in which x is the model itself."""
        return cls(centre=np.zeros(columns), scale=np.ones(columns), offsets=np.zeros(targets))

    def to_model(self, x: Floats) -> Floats:
        """Convert x to coefficients in the file's units, shape (targets, q)."""
        model = self._blocks(x) / self.scale + 0.0  # adding zero turns −0.0 into 0.0
        for block, offset in zip(model, self.offsets, strict=True):
            # A dot product rounds differently from one processor to another, and all sites must agree.
            block[-1] = math.fsum([block[-1], offset, *(-self.centre * block)])
        return model

    def from_model(self, model: Floats) -> Floats:
        """Convert coefficients in the file's units to x, shape (p,)."""
        model = self._blocks(model)
        x = model * self.scale
        x[:, -1] += model @ self.centre - self.offsets
        return x.ravel()

    def gradient_to_model(self, gradient: Floats) -> Floats:
        """Convert a gradient in x to the gradient in the model's coefficients, shape (p,)."""
        blocks = self._blocks(gradient)
        return (blocks * self.scale + blocks[:, -1:] * self.centre).ravel()

    def _blocks(self, x: Floats) -> Floats:
        return x.reshape(len(self.offsets), -1)
