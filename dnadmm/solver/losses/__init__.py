"""Losses: the smooth convex function f_i that one site's rows define, summed over those rows."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from dnadmm.base.arrays import Floats, Indices

Solve: TypeAlias = Callable[[Floats], Floats]


class Curvature(Protocol):
    """A Hessian, shape (p, p), which need not be held as a matrix."""

    def diagonal(self) -> Floats: ...

    def dense(self) -> Floats: ...

    def block(self, columns: Indices, first: int) -> Floats:
        """The rows `columns[first:]` and the columns `columns`."""

    def factorise(self, shift: Floats) -> Solve:
        """A solver for the Hessian plus diag(shift)."""


class Loss(Protocol):
    @property
    def quadratic(self) -> bool:
        """Whether the Hessian is the same everywhere, so that it is factorised once."""

    def value(self, x: Floats) -> float: ...

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """The values, shape (m,), and the gradients, shape (m, p), at m points."""

    def curvature(self, x: Floats) -> Curvature: ...
