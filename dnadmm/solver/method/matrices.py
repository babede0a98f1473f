"""The curvature in the root's model, symmetric and scaled to about a unit diagonal, in its two forms."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np

from dnadmm.base.arrays import Floats, Indices, length

ROUNDING = 1e-14  # of the largest curvature
FLAT = 1e-6  # stands in for a curvature that is only rounding, as along the difference of equal columns
_FIRM = 1e-8  # a curvature that is safely more than rounding
_SLOPE = 1e-6  # of a force: a part that is safely more than the error of an eigenvector
_LARGE = 200  # rows, past which a triangular solve is worth loading SciPy for

Ends: TypeAlias = Callable[[Floats], bool]  # whether a step would meet a kink
Spectrum: TypeAlias = tuple[Floats, Floats, float]
"""Eigenvalues, their vectors, shape (p, r), and the eigenvalue of every other direction."""


def firmed(values: Floats, flat: float) -> Floats:
    """With `flat` for each eigenvalue that is only rounding."""
    return np.where(values > ROUNDING * values.max(initial=1.0), values, flat)


@dataclass(frozen=True)
class Dense:
    entries: Floats

    def times(self, v: Floats) -> Floats:
        return self.entries @ v

    def on(self, columns: Indices) -> "Dense":
        return (
            self
            if len(columns) == len(self.entries)
            else Dense(self.entries.take(columns, 0).take(columns, 1))
        )

    def solve(self, shift: Floats, r: Floats, own: Floats, flat: float, ends: Ends) -> Floats:
        """With diag(shift) added. If that is nearly singular, a step that `ends` early need not be exact.

        `own` is the penalty's part of r. Nothing opposes it along a flat direction, so it goes on to a kink.
        """
        shifted = self.entries.copy()
        shifted.flat[:: len(shift) + 1] += shift
        with suppress(np.linalg.LinAlgError):
            if (solved := _solve_if_firm(shifted, r)) is not None:
                return solved
        if ends(rough := cast(Floats, np.linalg.solve(shifted + FLAT * np.eye(len(r)), r))):
            return rough
        values, vectors = np.linalg.eigh(shifted)
        solved = cast(Floats, vectors @ (r @ vectors / firmed(values, flat)))
        least = ROUNDING * float(values.max(initial=1.0))
        level = vectors[:, values <= least]
        slide = cast(Floats, level @ (own @ level))
        slides = length(slide) > _SLOPE * length(own) and 2 * (r @ slide) > slide @ slide
        return far if slides and ends(far := solved + slide / least) else solved

    def spectrum(self) -> Spectrum:
        values, vectors = np.linalg.eigh(self.entries)
        return values, vectors, 1.0


def _solve_if_firm(matrix: Floats, r: Floats) -> Floats | None:
    if len(r) <= _LARGE:
        is_firm = np.linalg.cholesky(matrix.T).diagonal().min(initial=1.0) ** 2 > _FIRM
        return cast(Floats, np.linalg.solve(matrix, r)) if is_firm else None
    from scipy.linalg import cho_factor, cho_solve

    factor = cho_factor(matrix.T, lower=True, check_finite=False)
    return cho_solve(factor, r, check_finite=False) if factor[0].diagonal().min() ** 2 > _FIRM else None


@dataclass(frozen=True)
class LowRank:
    """learnedᵀ·learned + rest·(I − spanᵀ·span). Both have shape (k, p), and `span` has orthonormal rows."""

    learned: Floats
    span: Floats
    rest: float

    def times(self, v: Floats) -> Floats:
        """Unlike `@`, `dot` lets other threads run when its result is small."""
        learned, span = self.learned, self.span
        return cast(Floats, learned.dot(v).dot(learned) + self.rest * (v - span.dot(v).dot(span)))

    def on(self, columns: Indices) -> "Dense | LowRank":
        """In the form that is the cheaper to solve."""
        whole = len(columns) == self.span.shape[1]
        learned, span = (part if whole else part.take(columns, axis=1) for part in (self.learned, self.span))
        if len(columns) > max(4 * len(span), 100):
            return LowRank(learned, span, self.rest)
        entries = span.T @ span
        entries.flat[:: len(columns) + 1] -= 1.0
        entries *= -self.rest
        entries += learned.T @ learned
        return Dense(entries)

    def solve(self, shift: Floats, r: Floats, own: Floats, flat: float, ends: Ends) -> Floats:
        """With diag(shift) added, by Woodbury's identity."""
        root = np.sqrt(self.rest + shift)
        factors, r = np.vstack([self.learned, self.rest**0.5 * self.span]), r / root
        factors /= root
        signs = np.diag(np.repeat([1.0, -1.0], len(self.span)))
        solved: Floats = (r - np.linalg.solve(signs + factors @ factors.T, factors @ r) @ factors) / root
        return solved

    def spectrum(self) -> Spectrum:
        basis = np.linalg.qr(np.vstack([self.span, self.learned]).T).Q  # the span comes first
        learned, beyond = self.learned @ basis, np.arange(basis.shape[1]) >= len(self.span)
        values, vectors, _ = Dense(learned.T @ learned + np.diag(self.rest * beyond)).spectrum()
        return values, basis @ vectors, self.rest


Symmetric: TypeAlias = Dense | LowRank
