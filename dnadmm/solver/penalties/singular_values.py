"""Singular value shrinkage with a threshold for each column: the Y that minimises

    ‖Y‖_* + ½ Σ_j ‖y_j − w_j‖² / c_j        Y and W of shape (t, q), c > 0 of shape (q,).

Unequal thresholds have no closed form. As ‖Y‖_* = min ½(tr YᵀQ⁻¹Y + tr Q) over Q ⪰ 0 of shape (t, t),

    y_j = Q g_j,    g_j = (Q + c_j I)⁻¹ w_j,    where Q minimises  Σ_j w_jᵀ g_j + tr Q.

That problem is convex, and is solved when S = I − GGᵀ ⪰ 0 and QS = 0. A primal-dual interior point method
follows QS = μI down to μ ≈ 0. It works in the basis where Q = diag(s), and on Q^½ S Q^½ ≈ μI in place of S,
so eigenvalues many orders apart each keep their own precision.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from dnadmm.base.arrays import Floats

_TOLERANCE = 1e-13  # relative to W, in the norm (Σ_j ‖w_j‖² / c_j)^½
_EQUAL = 1e-14  # the relative difference under which thresholds count as equal
_MAX_STEPS = 300
_CORRECTED_STEPS = 30  # the second-order correction saves a third of the steps, but on rare inputs it cycles


def shrink(w: Floats, c: Floats) -> Floats:
    """Return the minimiser Y. Raise FloatingPointError if it cannot be found to full accuracy."""
    if not (np.isfinite(w).all() and np.isfinite(c).all()):
        raise FloatingPointError("the nuclear norm's prox was given a value that is not finite")
    if c.max() - c.min() <= _EQUAL * c.min():  # the usual closed form
        left, values, right = np.linalg.svd(w, full_matrices=False)
        return np.asarray((left * np.maximum(values - c[0], 0.0)) @ right)
    if np.linalg.svd(w / c, compute_uv=False)[0] <= 1.0:  # S ⪰ 0 holds at Q = 0
        return np.zeros_like(w)
    size = float((w * w / c).sum())  # bounds tr Q
    basis, reduced = np.linalg.qr(w / size)  # at most q rows are left, however many targets there are
    try:
        return np.asarray(size * (basis @ _follow_path(reduced, c / size)))
    except np.linalg.LinAlgError as error:
        raise FloatingPointError("the nuclear norm's prox broke down: standardise the features") from error


def _follow_path(w: Floats, c: Floats) -> Floats:
    """Return Y for a W of norm 1, by the interior point method.

    A step X takes Q to Q^½ (I + X) Q^½, and `slack` tends to Q^½ S Q^½. After each step, everything is
    rotated so that Q = diag(s) again, and `basis` leads back to the coordinates that W came in.
    """
    identity = np.eye(len(w))
    basis = identity
    s = np.full(len(w), min(1.0, float(np.linalg.norm(w))))  # Q is below both bounds
    slack = np.diag(s)
    for count in range(_MAX_STEPS):
        root = np.sqrt(s)[:, None]
        resolvent = 1.0 / (s[:, None] + c)  # column j is the diagonal of (Q + c_j I)⁻¹
        kept = s[:, None] * resolvent  # the share of each entry of W that Y keeps
        g = root * resolvent * w  # Q^½ G
        system = _NewtonSystem((kept[:, None] * g) @ g.T + slack / 2)
        descent = g @ g.T - np.diag(s)

        x = system.solve(descent)  # aimed at μ = 0, so its effect on Y estimates the error
        error = float(((root * resolvent * (x @ g)) ** 2 @ c).sum())
        if max(error, slack.trace() / len(w)) <= _TOLERANCE**2:
            y = kept * w
            y[(y * y / c).sum(axis=1) <= (3 * _TOLERANCE) ** 2] = 0.0  # directions that only μ > 0 keeps
            return np.asarray(basis @ y)
        x, slack = _centred_step(system, descent, slack, x, error, correct=count < _CORRECTED_STEPS)

        # The SVD of a factor resolves eigenvalues that would be lost in the rounding of Q itself.
        factor = np.linalg.cholesky(identity + x)
        inner, values, rotation = np.linalg.svd(factor.T * root.T)
        carry = factor @ inner
        s = values**2
        slack = _symmetric(carry.T @ slack @ carry)
        w = rotation @ w
        basis = basis @ rotation.T
    raise FloatingPointError("the nuclear norm's prox did not converge: standardise the features")


def _centred_step(
    system: "_NewtonSystem", descent: Floats, slack: Floats, x: Floats, error: float, *, correct: bool
) -> tuple[Floats, Floats]:
    """Return the step to take and the slack after it, by Mehrotra's predictor-corrector rule.

    The predictor x aims at μ = 0, and `error` is its squared effect on Y. How far it could go decides which μ
    to aim at instead. With `correct`, the step also makes up for the predictor's second-order term.
    """
    t = len(x)
    identity = np.eye(t)
    mu = float(slack.trace()) / t
    whiten = np.linalg.inv(np.linalg.cholesky(slack))
    change = -slack - _symmetric(slack @ x)
    primal, dual = _step_lengths(x, whiten @ change @ whiten.T, fraction=1.0)
    predicted = float(np.vdot(identity + primal * x, slack + dual * change)) / t
    # A μ far below the squared error would pin Q to the boundary before it has found its range.
    aim = max(mu * min(1.0, predicted / mu) ** 2, 0.3 * error, 0.1 * _TOLERANCE**2)

    target = aim * identity
    if correct:
        target -= primal * dual * _symmetric(change @ x)
    x = system.solve(descent + target)
    change = target - slack - _symmetric(slack @ x)
    margin = min(0.1, max(1e-3, aim / mu))  # the share of the way to the boundary that is left untaken
    primal, dual = _step_lengths(x, whiten @ change @ whiten.T, fraction=1.0 - margin)
    return primal * x, slack + dual * change


class _NewtonSystem:
    """The equations B + Bᵀ = R in a symmetric X, where row a of B is blocks[a] @ X[a].

    `blocks` has shape (t, t, t). The unknowns are X's upper triangle, scaled to give a unit diagonal.
    """

    def __init__(self, blocks: Floats) -> None:
        t = len(blocks)
        self._unknown, cells = _numbering(t)
        n = t * (t + 1) // 2
        matrix = np.bincount(cells, blocks.ravel(), n * n).reshape(n, n)
        self._scale = matrix.diagonal() ** -0.5
        self._matrix = matrix * self._scale * self._scale[:, None]

    def solve(self, right: Floats) -> Floats:
        """Return X for this R. Both have shape (t, t)."""
        packed = np.bincount(self._unknown.ravel(), right.ravel()) / 2
        unknowns = self._scale * np.linalg.solve(self._matrix, self._scale * packed)
        return np.asarray(unknowns[self._unknown])


@cache
def _numbering(t: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the unknown that each entry of X is, and the flat cell that each entry of the blocks adds to."""
    rows, columns = np.triu_indices(t)
    unknown = np.empty((t, t), dtype=np.intp)
    unknown[rows, columns] = unknown[columns, rows] = np.arange(len(rows))
    return unknown, (unknown[:, :, None] * len(rows) + unknown[:, None, :]).ravel()


def _step_lengths(primal: Floats, dual: Floats, fraction: float) -> list[float]:
    """Return for each step this fraction of the α at which I + α·step turns singular, but at most 1."""
    lowest = np.linalg.eigvalsh(np.array([primal, dual]))[:, 0]
    return [fraction / max(fraction, -value) for value in lowest.tolist()]


def _symmetric(a: Floats) -> Floats:
    return (a + a.T) / 2
