"""Losses: the smooth convex function f that one site's rows define, summed over those rows.

These symbols mean the same in every module:

    x      the coefficients, shape (p,)
    A, a   the design matrix, shape (rows, p), and one of its rows
    η      a row's linear predictor, offset + a·x
    y      a row's target

A *slope* is a loss's derivative in a row's η, and that row's *curvature* is its second derivative.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from dnadmm.base.arrays import Floats, Indices

Solve: TypeAlias = Callable[[Floats], Floats]
"""Takes the right side of a linear system that has been factorised, and returns the solution."""


class Curvature(Protocol):
    """A Hessian, shape (p, p), which need not be held as a matrix."""

    def diagonal(self) -> Floats: ...

    def dense(self) -> Floats: ...

    def block(self, columns: Indices, first: int) -> Floats:
        """Return the entries in the rows `columns[first:]` and the columns `columns`."""

    def factorise(self, shift: Floats) -> Solve:
        """Return a solver for the Hessian plus diag(shift)."""


class Loss(Protocol):
    """A site's loss, as the method sees it."""

    @property
    def quadratic(self) -> bool:
        """Whether the Hessian is the same everywhere, so that it is factorised once."""

    def value(self, x: Floats) -> float: ...

    def evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the values, shape (m,), and the gradients, shape (m, p), at m points."""

    def curvature(self, x: Floats) -> Curvature:
        """Return the Hessian at x."""
