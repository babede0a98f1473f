"""The matrix of the root's quadratic model, which is symmetric and scaled to about a unit diagonal.

It is dense if it comes from a summed Hessian, and of low rank plus a multiple of I if it comes from secants.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np

from dnadmm.base.arrays import Floats, Indices, length

ROUNDING = 1e-14  # a curvature under this share of the largest is only rounding
FLAT = 1e-6  # stands in for a curvature that is only rounding, as along the difference of equal columns
_SAFE_PIVOT = 1e-8  # a curvature that is safely more than rounding
_SAFE_SHARE = 1e-6  # a share of a force that is safely more than the error of an eigenvector
_SCIPY_ABOVE = 200  # the rows past which a triangular solve is worth loading SciPy for
# A block of a low-rank matrix is cheaper to solve dense up to the larger of these numbers of columns.
_DENSE_COLUMNS = 100
_DENSE_COLUMNS_PER_SECANT = 4

KinkTest: TypeAlias = Callable[[Floats], bool]
"""Says whether a step would meet a kink of the penalty."""

Spectrum: TypeAlias = tuple[Floats, Floats, float]
"""Holds r eigenvalues, their vectors, shape (p, r), and the eigenvalue of every other direction."""


def replace_negligible(values: Floats, flat: float) -> Floats:
    """Return the eigenvalues with `flat` in place of each that is only rounding."""
    return np.where(values > ROUNDING * values.max(initial=1.0), values, flat)


@dataclass(frozen=True)
class DenseMatrix:
    entries: Floats

    def times(self, v: Floats) -> Floats:
        return self.entries @ v

    def on(self, columns: Indices) -> "DenseMatrix":
        """Return the block on these columns, which are in ascending order."""
        if len(columns) == len(self.entries):
            return self
        return DenseMatrix(self.entries.take(columns, 0).take(columns, 1))

    def solve(
        self, shift: Floats, force: Floats, penalty_force: Floats, flat: float, meets_kink: KinkTest
    ) -> Floats:
        """Return the step that solves (matrix + diag(shift))·step = force.

        If the system is nearly singular, a step that meets a kink ends there, so it need not be exact.
        Otherwise directions with no curvature are given the curvature `flat`. `penalty_force` is the
        penalty's part of the force. Nothing opposes it along such a direction, so it slides on to a kink.
        """
        shifted = self.entries.copy()
        shifted.flat[:: len(shift) + 1] += shift  # the diagonal
        with suppress(np.linalg.LinAlgError):
            step = _solve_if_well_conditioned(shifted, force)
            if step is not None:
                return step
        rough_step = cast(Floats, np.linalg.solve(shifted + FLAT * np.eye(len(force)), force))
        if meets_kink(rough_step):
            return rough_step

        values, vectors = np.linalg.eigh(shifted)
        step = cast(Floats, vectors @ (force @ vectors / replace_negligible(values, flat)))
        negligible = ROUNDING * float(values.max(initial=1.0))
        flat_directions = vectors[:, values <= negligible]
        slide = cast(Floats, flat_directions @ (penalty_force @ flat_directions))
        if length(slide) > _SAFE_SHARE * length(penalty_force) and 2 * (force @ slide) > slide @ slide:
            far_step = step + slide / negligible
            if meets_kink(far_step):
                return far_step
        return step

    def spectrum(self) -> Spectrum:
        values, vectors = np.linalg.eigh(self.entries)
        return values, vectors, 1.0


def _solve_if_well_conditioned(matrix: Floats, force: Floats) -> Floats | None:
    """Return matrix⁻¹·force, or None if a Cholesky pivot is tiny. Raise LinAlgError if one is negative."""
    if len(force) <= _SCIPY_ABOVE:
        least_pivot = np.linalg.cholesky(matrix.T).diagonal().min(initial=1.0) ** 2
        return cast(Floats, np.linalg.solve(matrix, force)) if least_pivot > _SAFE_PIVOT else None
    from scipy.linalg import cho_factor, cho_solve

    factor = cho_factor(matrix.T, lower=True, check_finite=False)
    least_pivot = factor[0].diagonal().min() ** 2
    return cho_solve(factor, force, check_finite=False) if least_pivot > _SAFE_PIVOT else None


@dataclass(frozen=True)
class LowRankMatrix:
    """The matrix learnedᵀ·learned + rest·(I − spanᵀ·span), which k secants give."""

    learned: Floats  # the secants' changes of gradient, shape (k, p)
    span: Floats  # orthonormal rows that span the secants' steps, shape (k, p)
    rest: float  # the curvature assumed outside that span

    def times(self, v: Floats) -> Floats:
        learned, span = self.learned, self.span
        # Unlike `@`, `dot` lets other threads run when its result is small.
        return cast(Floats, learned.dot(v).dot(learned) + self.rest * (v - span.dot(v).dot(span)))

    def on(self, columns: Indices) -> "DenseMatrix | LowRankMatrix":
        """Return the block on these ascending columns, in the form that is the cheaper to solve."""
        learned, span = self.learned, self.span
        if len(columns) != span.shape[1]:
            learned, span = learned.take(columns, axis=1), span.take(columns, axis=1)
        if len(columns) > max(_DENSE_COLUMNS_PER_SECANT * len(span), _DENSE_COLUMNS):
            return LowRankMatrix(learned, span, self.rest)
        entries = span.T @ span
        entries.flat[:: len(columns) + 1] -= 1.0  # the diagonal
        entries *= -self.rest
        entries += learned.T @ learned
        return DenseMatrix(entries)

    def solve(
        self, shift: Floats, force: Floats, penalty_force: Floats, flat: float, meets_kink: KinkTest
    ) -> Floats:
        """Return the step that solves (matrix + diag(shift))·step = force, by Woodbury's identity.

        This matrix is positive definite, so the other arguments, which are for flat directions, go unused.
        """
        scale = np.sqrt(self.rest + shift)
        force = force / scale
        # Once scaled, the system's matrix is I + factorsᵀ·signs·factors.
        factors = np.vstack([self.learned, self.rest**0.5 * self.span])
        factors /= scale
        signs = np.diag(np.repeat([1.0, -1.0], len(self.span)))
        inner = np.linalg.solve(signs + factors @ factors.T, factors @ force)
        step: Floats = (force - inner @ factors) / scale
        return step

    def spectrum(self) -> Spectrum:
        """Diagonalise the matrix within the 2k directions in which it differs from rest·I."""
        basis = np.linalg.qr(np.vstack([self.span, self.learned]).T).Q  # the span comes first
        learned = self.learned @ basis
        outside_span = np.arange(basis.shape[1]) >= len(self.span)
        values, vectors = np.linalg.eigh(learned.T @ learned + np.diag(self.rest * outside_span))
        return values, basis @ vectors, self.rest


SymmetricMatrix: TypeAlias = DenseMatrix | LowRankMatrix
