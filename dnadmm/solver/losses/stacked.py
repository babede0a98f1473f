"""Several targets at once: x is one block of coefficients per target, and each block has its own loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses import Curvature, Loss, Solve


@dataclass(frozen=True)
class StackedLoss:
    parts: Sequence[Loss]

    @property
    def quadratic(self) -> bool:
        return all(part.quadratic for part in self.parts)

    def value(self, x: Floats) -> float:
        return sum(part.value(block) for part, block in self._pair(x))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        values, gradients = zip(*(part.evaluate(block) for part, block in self._pair(points)), strict=True)
        return np.array(values).sum(axis=0), np.hstack(gradients)

    def curvature(self, x: Floats) -> Curvature:
        blocks = [part.curvature(block) for part, block in self._pair(x)]
        return BlockDiagonal(blocks, len(x) // len(blocks))

    def _pair(self, x: Floats) -> list[tuple[Loss, Floats]]:
        return list(zip(self.parts, np.split(x, len(self.parts), axis=-1), strict=True))


@dataclass(frozen=True)
class BlockDiagonal:
    blocks: Sequence[Curvature]
    width: int  # of each

    def diagonal(self) -> Floats:
        return np.concatenate([block.diagonal() for block in self.blocks])

    def dense(self) -> Floats:
        return self.block(np.arange(len(self.blocks) * self.width), 0)

    def block(self, columns: Indices, first: int) -> Floats:
        entries = np.zeros((len(columns) - first, len(columns)))
        owners, within = np.divmod(columns, self.width)
        for at, part in enumerate(self.blocks):
            (own,) = (owners == at).nonzero()
            rows = own[own >= first] - first
            entries[np.ix_(rows, own)] = part.block(within[own], len(own) - len(rows))
        return entries

    def factorise(self, shift: Floats) -> Solve:
        solvers = [block.factorise(part) for part, block in self._pair(shift)]
        count = len(solvers)
        return lambda h: np.concatenate([solvers[at](part) for at, part in enumerate(h.reshape(count, -1))])

    def _pair(self, array: Floats) -> list[tuple[Floats, Curvature]]:
        return list(zip(array.reshape(len(self.blocks), -1), self.blocks, strict=True))
