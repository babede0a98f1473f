"""Several targets at once: x is one block of coefficients per target, and each block has its own loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.losses import Curvature, Loss, Solve


@dataclass(frozen=True)
class StackedLoss:
    """The sum of one loss for each block of x."""

    parts: Sequence[Loss]

    @property
    def quadratic(self) -> bool:
        return all(part.quadratic for part in self.parts)

    def value(self, x: Floats) -> float:
        return sum(part.value(block) for part, block in self._with_blocks(x))

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        results = [part.evaluate(block) for part, block in self._with_blocks(points)]
        values, gradients = zip(*results, strict=True)
        return np.array(values).sum(axis=0), np.hstack(gradients)

    def curvature(self, x: Floats) -> Curvature:
        blocks = [part.curvature(block) for part, block in self._with_blocks(x)]
        return BlockDiagonal(blocks, len(x) // len(blocks))

    def _with_blocks(self, x: Floats) -> list[tuple[Loss, Floats]]:
        """Pair each loss with its own block of the last axis of x."""
        return list(zip(self.parts, np.split(x, len(self.parts), axis=-1), strict=True))


@dataclass(frozen=True)
class BlockDiagonal:
    """A Hessian that is zero outside square blocks of equal size along its diagonal."""

    blocks: Sequence[Curvature]
    width: int  # the columns of each block

    def diagonal(self) -> Floats:
        return np.concatenate([block.diagonal() for block in self.blocks])

    def dense(self) -> Floats:
        return self.block(np.arange(len(self.blocks) * self.width), 0)

    def block(self, columns: Indices, first: int) -> Floats:
        entries = np.zeros((len(columns) - first, len(columns)))
        block_of, within_block = np.divmod(columns, self.width)
        for number, block in enumerate(self.blocks):
            (places,) = (block_of == number).nonzero()
            rows = places[places >= first] - first
            entries[np.ix_(rows, places)] = block.block(within_block[places], len(places) - len(rows))
        return entries

    def factorise(self, shift: Floats) -> Solve:
        by_block = (len(self.blocks), -1)
        shifts = shift.reshape(by_block)
        solvers = [block.factorise(part) for block, part in zip(self.blocks, shifts, strict=True)]

        def solve(right_side: Floats) -> Floats:
            parts = zip(solvers, right_side.reshape(by_block), strict=True)
            return np.concatenate([solve_block(part) for solve_block, part in parts])

        return solve
