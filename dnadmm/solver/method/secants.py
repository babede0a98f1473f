"""What the pooled gradients so far say about the pooled Hessian.

Two points differ by a *step*, and their gradients by a *change* ≈ ∇²f·step. Such a pair is a secant.
Anderson's method is the Newton step of a matrix that meets the latest secants. The matrix here is symmetric
and positive definite besides (block BFGS), so its step can take the penalty into account and always points
downhill.

The k secants are the rows of `steps` and `changes`, both of shape (k, p). They are kept conjugate and
normalised, which means steps·changesᵀ = I. Two secants *overlap* if the step of one is not orthogonal to the
change of the other. A new secant is added by subtracting its overlaps, as in Gram–Schmidt.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.matrices import LowRankMatrix
from dnadmm.solver.method.quadratic import QuadraticModel

# How many secants are kept, and how many numbers their steps may hold. A quadratic's never go stale.
_MAX_SECANTS = 100
_MAX_CELLS = 500_000
_MAX_EXACT_SECANTS = 500
_MAX_EXACT_CELLS = 5_000_000
_ALWAYS_ALLOWED_SECANTS = 10  # however many numbers they hold

_SIGNAL_TO_NOISE = 100  # the least ratio of a secant's curvature to its rounding
_LEAST_NOVELTY = 1e-10  # the least share of its curvature that a secant must add to those kept
_STEEPNESS_SLACK = 4  # the factor by which a secant may be steeper than the Hessian's diagonal allows
_NEGLIGIBLE_OVERLAP = 1e-12
_LEAST_REST = 1e-2  # the least share of the metric that is assumed where the secants say nothing


class Secants:
    """The secants that are kept, roughly newest first."""

    def __init__(self, size: int, exact: bool = False) -> None:
        """`size` is p. Secants are `exact` if the loss is quadratic."""
        most = _MAX_EXACT_SECANTS if exact else _MAX_SECANTS
        cells = _MAX_EXACT_CELLS if exact else _MAX_CELLS
        self._capacity = min(size, most, max(_ALWAYS_ALLOWED_SECANTS, cells // size))
        self._exact = exact
        self._steps, self._changes = np.zeros((2, 0, size))

    def learn(self, anchor: Sample, others: Iterable[Sample], metric: Floats) -> None:
        """Put the secants from the anchor to the others first, nearest first. Older ones fill the rest."""
        old_steps, old_changes = self._steps, self._changes
        self._steps, self._changes = old_steps[:0], old_changes[:0]
        anchor_rounding = anchor.rounding(metric)
        for other in sorted(others, key=lambda other: length(other.point - anchor.point)):
            step = other.point - anchor.point
            change = other.gradient - anchor.gradient
            if _plausible(step, change, metric):
                self._add(step, change, anchor_rounding + other.rounding(metric), self._capacity)
        self._add_old(old_steps, old_changes, metric)

    def _add_old(self, steps: Floats, changes: Floats, metric: Floats) -> None:
        """Put older secants, which are conjugate among themselves, behind the new ones."""
        if not self._exact:
            plausible = _plausible(steps, changes, metric)
            if not plausible.all():
                steps, changes = steps[plausible], changes[plausible]
        if self._capacity < len(metric):  # with room for all p directions, only the redundant ones need go
            room = self._capacity - len(self._steps)
            steps, changes = steps[:room], changes[:room]

        # After a rotation only a few overlap with the new ones, and only those need adding one by one.
        overlaps = np.hstack([steps.dot(self._changes.T), changes.dot(self._steps.T)])
        conjugate = len(steps) - _rotate_overlaps_last(overlaps, steps, changes)
        for step, change in zip(steps[conjugate:], changes[conjugate:], strict=True):
            self._add(step, change, rounding=0.0, limit=self._capacity - conjugate)
        self._steps = np.concatenate([self._steps, steps[:conjugate]])[: self._capacity]
        self._changes = np.concatenate([self._changes, changes[:conjugate]])[: self._capacity]

    def _add(self, step: Floats, change: Floats, rounding: float, limit: int) -> None:
        """Append what is new in one secant, if anything is and fewer than `limit` are kept."""
        if len(self._steps) >= limit:
            return
        novel = _novel_part(step, change, rounding, self._steps, self._changes)
        if novel:
            step, change = novel
            self._steps = np.concatenate([self._steps, step[None]])
            self._changes = np.concatenate([self._changes, change[None]])

    def model(self, metric: Floats) -> QuadraticModel:
        """Return the model that meets every secant, and is a multiple of the metric where they say nothing.

        The metric is the Hessian's diagonal, so exact secants show how much of its trace is left for that.
        """
        scale = np.sqrt(metric)
        learned = self._changes * (1 / scale)

        moved = np.flatnonzero(self._steps.any(axis=0))
        steps = self._steps.take(moved, axis=1) * scale[moved]
        # Where columns are collinear, rounding can leave more secants than coordinates that have moved.
        basis = np.eye(len(moved)) if len(moved) <= len(steps) else np.linalg.qr(steps.T).Q.T
        span = np.zeros(self._steps.shape)
        span[: len(basis), moved] = basis

        rest = 1.0
        unknown_directions = len(scale) - len(span)
        if self._exact and unknown_directions:
            unexplained_trace = float(len(scale) - np.vdot(learned, learned))
            rest = min(max(unexplained_trace / unknown_directions, _LEAST_REST), 1.0)
        return QuadraticModel(metric, LowRankMatrix(learned, span, rest), columns=slice(None))


def _plausible(steps: Floats, changes: Floats, metric: Floats) -> NDArray[np.bool_]:
    """Flag the secants that are no steeper than the Hessian here can be: p times its diagonal, the metric."""
    steepest = _STEEPNESS_SLACK * len(metric) * (steps**2 @ metric)
    plausible: NDArray[np.bool_] = np.vecdot(steps, changes) <= steepest
    return plausible


def _rotate_overlaps_last(overlaps: Floats, steps: Floats, changes: Floats) -> int:
    """Rotate secants in place until only the last few have any overlap, and return how many those are.

    `overlaps` has a row for each secant. A rotation keeps them conjugate. This one is a block reflection,
    which moves the others least.
    """
    directions, sizes, _ = np.linalg.svd(overlaps, full_matrices=False)
    directions = directions[:, sizes > _NEGLIGIBLE_OVERLAP][:, ::-1]  # the combinations that overlap
    count: int = directions.shape[1]
    if count:
        left, cosines, right = np.linalg.svd(directions[-count:])
        reflector = directions[:-count] @ right.T / (1 + cosines)
        for rows in (steps, changes):
            overlapping = directions.T @ rows
            rows[:-count] -= reflector @ (left.T @ rows[-count:] + right @ overlapping)
            rows[-count:] = overlapping
    return count


def _novel_part(
    step: Floats, change: Floats, rounding: float, steps: Floats, changes: Floats
) -> tuple[Floats, Floats] | None:
    """Return one secant made conjugate to those kept, and normalised.

    Return None if what is left could be the `rounding` of its change, or the loss's third derivative.
    """
    whole_curvature = abs(float(step @ change))
    overlap = changes @ step
    step = step - overlap @ steps
    change = change - overlap @ changes
    asymmetry = steps @ change  # zero for a quadratic
    change = change - asymmetry @ changes
    curvature = float(step @ change)
    uncertainty = max(
        _SIGNAL_TO_NOISE * rounding * length(step),
        length(asymmetry) * whole_curvature**0.5,
        _LEAST_NOVELTY * whole_curvature,
    )
    if curvature > uncertainty:
        return step / np.sqrt(curvature), change / np.sqrt(curvature)
    return None
