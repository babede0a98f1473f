"""The change of coordinates between a model in the file's units and the x that agents iterate on."""

import math
from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Floats


@dataclass(frozen=True)
class Coordinates:
    """A row a is predicted by `offset + x·(a − centre)/scale`, with one block of x for each target.

    An intercept is the last column, a column of ones. Without one, centre and offset are zero.
    """

    centre: Floats  # shape (q,)
    scale: Floats
    offsets: Floats  # shape (targets,)

    @classmethod
    def as_given(cls, columns: int, targets: int) -> "Coordinates":
        return cls(np.zeros(columns), np.ones(columns), np.zeros(targets))

    def to_model(self, x: Floats) -> Floats:
        """Shape (targets, q)."""
        model = self._blocks(x) / self.scale + 0.0  # adding zero turns −0.0 into 0.0
        for block, offset in zip(model, self.offsets, strict=True):
            # A dot product rounds differently from one processor to another, and all sites must agree.
            block[-1] = math.fsum([block[-1], offset, *(-self.centre * block)])
        return model

    def from_model(self, model: Floats) -> Floats:
        model = self._blocks(model)
        x = model * self.scale
        x[:, -1] += model @ self.centre - self.offsets
        return x.ravel()

    def gradient_to_model(self, gradient: Floats) -> Floats:
        blocks = self._blocks(gradient)
        return (blocks * self.scale + blocks[:, -1:] * self.centre).ravel()

    def _blocks(self, x: Floats) -> Floats:
        return x.reshape(len(self.offsets), -1)
