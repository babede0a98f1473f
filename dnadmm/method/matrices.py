"""The curvature in the root's model, symmetric and scaled to about a unit diagonal, in its two forms."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np

from dnadmm.arrays import Floats, Indices

ROUNDING = 1e-14  # of the largest curvature
FLAT = 1e-6  # stands in for a curvature that is only rounding, as along the difference of equal columns
_FIRM = 1e-8  # a curvature that is safely more than rounding
_PANEL = 64  # rows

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

    def solve(self, shift: Floats, r: Floats, flat: float, will_do: Callable[[Floats], bool]) -> Floats:
        """With diag(shift) added. If that is nearly singular, a rough answer is offered first."""
        shifted = self.entries.copy()
        shifted.flat[:: len(shift) + 1] += shift
        with suppress(np.linalg.LinAlgError):
            if (lower := np.linalg.cholesky(shifted.T)).diagonal().min(initial=1.0) ** 2 > _FIRM:
                return _substitute(cast(Floats, lower), r)
        if will_do(rough := cast(Floats, np.linalg.solve(shifted + FLAT * np.eye(len(r)), r))):
            return rough
        values, vectors = np.linalg.eigh(shifted)
        return cast(Floats, vectors @ (r @ vectors / firmed(values, flat)))

    def spectrum(self) -> Spectrum:
        values, vectors = np.linalg.eigh(self.entries)
        return values, vectors, 1.0


def _substitute(lower: Floats, r: Floats) -> Floats:
    """Solve lower·lowerᵀ·x = r by panels. NumPy has no triangular solve, and SciPy is slow to load."""
    x, panels = r.copy(), [slice(start, start + _PANEL) for start in range(0, len(r), _PANEL)]
    for at in panels:
        x[at] = np.linalg.solve(lower[at, at], x[at] - lower[at, : at.start] @ x[: at.start])
    for at in reversed(panels):
        x[at] = np.linalg.solve(lower[at, at].T, x[at] - x[at.stop :] @ lower[at.stop :, at])
    return x


@dataclass(frozen=True)
class LowRank:
    """learnedᵀ·learned + rest·(I − spanᵀ·span). Both have shape (k, p), and `span` has orthonormal rows."""

    learned: Floats
    span: Floats
    rest: float

    def times(self, v: Floats) -> Floats:
        return (self.learned @ v) @ self.learned + self.rest * (v - (self.span @ v) @ self.span)

    def on(self, columns: Indices) -> "Dense | LowRank":
        """In the form that is the cheaper to solve."""
        whole = len(columns) == self.span.shape[1]
        learned, span = (part if whole else part.take(columns, axis=1) for part in (self.learned, self.span))
        if len(columns) > max(4 * len(span), 100):
            return LowRank(learned, span, self.rest)
        return Dense(learned.T @ learned + self.rest * (np.eye(len(columns)) - span.T @ span))

    def solve(self, shift: Floats, r: Floats, flat: float, will_do: Callable[[Floats], bool]) -> Floats:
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
