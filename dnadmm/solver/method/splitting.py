"""The minimum of a quadratic plus any penalty, by Douglas–Rachford splitting.

That needs only the penalty's prox, and with the quadratic's eigenvectors at hand the splitting's own
penalty ρ can follow the ratio of dual to primal movement at no cost.
"""

import math
from collections.abc import Iterator

import numpy as np

from dnadmm.base.arrays import Floats, length
from dnadmm.solver.method.certificate import Sample
from dnadmm.solver.method.matrices import Spectrum, firmed
from dnadmm.solver.penalties import Penalty

_MAX_STEPS = 2000
_MAX_WORK = 10**8  # steps times the size of the eigenvectors


def minimise(
    spectrum: Spectrum,
    metric: Floats,
    at: Sample,
    penalty: Penalty,
    damping: float,
    flat: float,
    accuracy: float,
) -> Floats:
    """As `Quadratic.minimise`, for the matrix of this spectrum."""
    values, vectors, rest = spectrum
    metric = (1 + damping) * metric
    values, rest = (firmed(values, flat) + damping) / (1 + damping), (rest + damping) / (1 + damping)
    root = np.sqrt(metric)
    lowest, highest = values.min(initial=rest), values.max(initial=rest)
    rho, gradient = math.sqrt(lowest * highest), at.gradient / root
    step, dual, z = np.zeros_like(gradient), -gradient, at.point
    rounding = 1e-16 * length(root * z)
    for steps in _stretches(min(_MAX_STEPS, max(100, _MAX_WORK // (vectors.size + 1)))):
        step_before, dual_before = step, dual
        weights, prox_metric = 1 / (values + rho) - 1 / (rest + rho), rho * metric
        for _ in range(steps):
            pull = rho * step - gradient - dual
            smooth = pull / (rest + rho) + vectors @ (weights * (pull @ vectors))
            z = penalty.prox(at.point + (smooth + dual / rho) / root, prox_metric)
            step = root * (z - at.point)
            dual = dual + rho * (smooth - step)
        moved, pushed = length(step - step_before), length(dual - dual_before)
        if max(moved, pushed / rho) <= accuracy * length(step) + 4 * rounding:
            break
        wanted = math.sqrt(rho * pushed / moved) if moved else math.inf
        rho = min(max(wanted, rho / 10, lowest / 100), rho * 10, highest * 100)
    return z


def _stretches(total: int) -> Iterator[int]:
    """Runs of steps between changes of ρ. They lengthen, since adapting at a fixed rate can cycle."""
    steps = 5.0
    while total > 0:
        yield int(steps)
        total, steps = total - int(steps), 1.2 * steps
