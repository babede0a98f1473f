"""The minimum of a quadratic plus any penalty, by Douglas–Rachford splitting.

The step has two copies. One minimises the quadratic and the other the penalty, a dual draws them together,
and the splitting's own parameter ρ says how hard. That needs only the penalty's prox, and with the
quadratic's eigenvectors at hand ρ can follow the ratio of dual to primal movement at no cost.
"""

import math
from collections.abc import Iterator

import numpy as np

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.matrices import Spectrum, replace_negligible
from dnadmm.solver.penalties import Penalty

_MAX_STEPS = 2000
_MAX_WORK = 10**8  # steps times the entries of the eigenvectors
_ALWAYS_ALLOWED_STEPS = 100  # whatever the work
_ROUNDING = 1e-16  # relative to the point
_RHO_CHANGE = 10  # the most that ρ changes at once, as a factor
_RHO_MARGIN = 100  # the most that ρ may lie outside the eigenvalues, as a factor
_FIRST_RUN = 5.0  # steps
_RUN_GROWTH = 1.2


def minimise(
    spectrum: Spectrum,
    metric: Floats,
    at: Sample,
    penalty: Penalty,
    damping: float,
    flat: float,
    accuracy: float,
) -> Floats:
    """Do what `QuadraticModel.minimise` does, for the matrix that has this spectrum.

    `flat` is the curvature that is assumed where the matrix has none.
    """
    # The damping goes into the metric, so that the matrix keeps a diagonal of about 1.
    values, vectors, rest = spectrum
    metric = (1 + damping) * metric
    values = (replace_negligible(values, flat) + damping) / (1 + damping)
    rest = (rest + damping) / (1 + damping)
    lowest, highest = values.min(initial=rest), values.max(initial=rest)
    rho = math.sqrt(lowest * highest)

    # The steps, the gradient and the dual are in coordinates scaled by √metric. The answer z is not.
    scale = np.sqrt(metric)
    gradient = at.gradient / scale
    step = np.zeros_like(gradient)
    dual = -gradient
    z = at.point
    rounding = _ROUNDING * length(scale * z)
    allowed_steps = min(_MAX_STEPS, max(_ALWAYS_ALLOWED_STEPS, _MAX_WORK // (vectors.size + 1)))
    for steps in _run_lengths(allowed_steps):
        step_before, dual_before = step, dual
        weights = 1 / (values + rho) - 1 / (rest + rho)
        prox_metric = rho * metric
        for _ in range(steps):
            force = rho * step - gradient - dual
            smooth_step = force / (rest + rho) + vectors @ (weights * (force @ vectors))  # (matrix + ρI)⁻¹
            z = penalty.prox(at.point + (smooth_step + dual / rho) / scale, prox_metric)
            step = scale * (z - at.point)
            dual = dual + rho * (smooth_step - step)
        primal_change = length(step - step_before)
        dual_change = length(dual - dual_before)
        if max(primal_change, dual_change / rho) <= accuracy * length(step) + 4 * rounding:
            break
        wanted = math.sqrt(rho * dual_change / primal_change) if primal_change else math.inf
        wanted = max(wanted, rho / _RHO_CHANGE, lowest / _RHO_MARGIN)
        rho = min(wanted, rho * _RHO_CHANGE, highest * _RHO_MARGIN)
    return z


def _run_lengths(total: int) -> Iterator[int]:
    """Yield the numbers of steps between changes of ρ. They grow, as adapting at a fixed rate can cycle."""
    steps = _FIRST_RUN
    while total > 0:
        yield int(steps)
        total -= int(steps)
        steps *= _RUN_GROWTH
