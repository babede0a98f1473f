"""What the pooled gradients so far say about the pooled Hessian.

Two points differ by a step s and their gradients by y ≈ ∇²f·s: a secant. Anderson's method is the Newton
step of a matrix that meets the latest secants. This matrix is symmetric and positive definite besides
(block BFGS), so its step can take the penalty into account and always points downhill.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.matrices import LowRank
from dnadmm.solver.method.quadratic import Quadratic

_MEMORY, _MEMORY_CELLS, _LEAST_MEMORY = 100, 500_000, 10
_EXACT_MEMORY, _EXACT_CELLS = 500, 5_000_000  # a quadratic's secants never go stale
_SIGNAL_TO_NOISE = 100
_SURPRISE = 4
_NO_OVERLAP = 1e-12
_LEAST_REST = 1e-2  # of the metric


class Secants:
    """Kept conjugate and normalised, steps·changesᵀ = I, and roughly newest first."""

    def __init__(self, size: int, exact: bool = False) -> None:
        """They are `exact` if the loss is quadratic."""
        most, cells = (_EXACT_MEMORY, _EXACT_CELLS) if exact else (_MEMORY, _MEMORY_CELLS)
        self._capacity, self._exact = min(size, most, max(_LEAST_MEMORY, cells // size)), exact
        self._steps, self._changes = np.zeros((2, 0, size))

    def learn(self, anchor: Sample, others: Iterable[Sample], metric: Floats) -> None:
        """Put the secants from the anchor first, nearest first. Older ones fill the directions left."""
        own, steps, changes = anchor.rounding(metric), self._steps, self._changes
        self._steps, self._changes = steps[:0], changes[:0]
        for other in sorted(others, key=lambda other: length(other.point - anchor.point)):
            step, change = other.point - anchor.point, other.gradient - anchor.gradient
            if _plausible(step, change, metric):
                self._keep(step, change, own + other.rounding(metric), self._capacity)
        room = self._capacity - len(self._steps) * (self._capacity < len(metric))
        if not (self._exact or (plausible := _plausible(steps, changes, metric)).all()):
            steps, changes = steps[plausible], changes[plausible]
        steps, changes = steps[:room], changes[:room]
        overlaps = np.hstack([steps.dot(self._changes.T), changes.dot(self._steps.T)])
        tangled = _untangle(overlaps, steps, changes)
        apart = len(steps) - tangled
        for step, change in zip(steps[apart:], changes[apart:], strict=True):
            self._keep(step, change, 0.0, self._capacity - apart)
        self._steps = np.concatenate([self._steps, steps[:apart]])[: self._capacity]
        self._changes = np.concatenate([self._changes, changes[:apart]])[: self._capacity]

    def _keep(self, step: Floats, change: Floats, rounding: float, most: int) -> None:
        if len(self._steps) < most and (
            novel := _novel_part(step, change, rounding, self._steps, self._changes)
        ):
            self._steps = np.concatenate([self._steps, novel[0][None]])
            self._changes = np.concatenate([self._changes, novel[1][None]])

    def quadratic(self, metric: Floats) -> Quadratic:
        """The matrix that meets every secant, and is a multiple of diag(metric) where they say nothing.

        The metric is the Hessian's diagonal, so exact secants show how much of its trace is left for that.
        """
        root, moved, rest = np.sqrt(metric), np.flatnonzero(self._steps.any(axis=0)), 1.0
        learned, span = self._changes * (1 / root), np.zeros(self._steps.shape)
        steps = self._steps.take(moved, axis=1) * root[moved]
        # Where columns are collinear, rounding can leave more secants than coordinates that have moved.
        basis = np.eye(len(moved)) if len(moved) <= len(steps) else np.linalg.qr(steps.T).Q.T
        span[: len(basis), moved] = basis
        if self._exact and (unknown := len(root) - len(span)):
            rest = min(max(float(len(root) - np.vdot(learned, learned)) / unknown, _LEAST_REST), 1.0)
        return Quadratic(metric, LowRank(learned, span, rest), slice(None))


def _plausible(steps: Floats, changes: Floats, metric: Floats) -> NDArray[np.bool_]:
    """Which are no steeper than the Hessian here can be, given its diagonal."""
    plausible: NDArray[np.bool_] = np.vecdot(steps, changes) <= _SURPRISE * len(metric) * (steps**2 @ metric)
    return plausible


def _untangle(overlaps: Floats, *secants: Floats) -> int:
    """Rotate secants in place until only the last few have any overlap, and say how many those are.

    A rotation keeps them conjugate. This one is a block reflection, which moves the others least.
    """
    directions, sizes, _ = np.linalg.svd(overlaps, full_matrices=False)
    directions = directions[:, sizes > _NO_OVERLAP][:, ::-1]
    if count := len(directions.T):
        left, cosines, right = np.linalg.svd(directions[-count:])
        spread = directions[:-count] @ right.T / (1 + cosines)
        for rows in secants:
            tangled = directions.T @ rows
            rows[:-count] -= spread @ (left.T @ rows[-count:] + right @ tangled)
            rows[-count:] = tangled
    return count


def _novel_part(
    step: Floats, change: Floats, rounding: float, steps: Floats, changes: Floats
) -> tuple[Floats, Floats] | None:
    """What a secant adds to those kept, or None if rounding or the loss's third derivative drowns that."""
    whole, overlap = abs(float(step @ change)), changes @ step
    step, change = step - overlap @ steps, change - overlap @ changes
    asymmetry = steps @ change  # zero for a quadratic
    change = change - asymmetry @ changes
    curvature = float(step @ change)
    doubt = max(_SIGNAL_TO_NOISE * rounding * length(step), length(asymmetry) * whole**0.5, 1e-10 * whole)
    return (step / np.sqrt(curvature), change / np.sqrt(curvature)) if curvature > doubt else None
