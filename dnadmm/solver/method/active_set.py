"""The minimum of a quadratic plus an elastic net in a box, by linear solves.

A coordinate is *held* at a kink of the penalty, which is zero or a bound, or else it is *free*. While the
same ones are held and the others keep their signs, the objective is a quadratic, which one solve minimises.
Coordinates that reach a kink on the way are held there, and those that the gradient then pulls off one are
freed. Every step lowers the objective, and from a warm start a few are enough.

The functions here share these arguments:

    matrix, scale, damping   the quadratic's Hessian is B = scale·(matrix + damping·I)·scale
    x, gradient              the point to start from, and the quadratic's gradient there
    net                      the elastic net
    flat                     the curvature that is assumed where the matrix has none
    noise                    the rounding error of each entry of the gradient
"""

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.method.matrices import SymmetricMatrix
from dnadmm.solver.penalties import ElasticNet

_MAX_PASSES = 30
_MAX_STEPS = 300  # in one pass
_FREED_AT_ONCE = 20  # the most coordinates, or half as many as are free, if that is more
_GRADIENT_ROUNDING = 1e-13  # relative to the gradient
_CANCELLATION_ROUNDING = 1e-14  # relative to the terms that have cancelled in it
_TIE = 1 + 1e-6  # equal columns are freed and held together, so that they share their coefficient equally


def minimise(
    matrix: SymmetricMatrix,
    scale: Floats,
    x: Floats,
    gradient: Floats,
    net: ElasticNet,
    damping: float,
    flat: float,
) -> Floats:
    """Return x + δ for the δ that minimises gradient·δ + ½ δᵀBδ + net(x + δ).

    Most coordinates of a lasso stay held, so a pass works only on those that are free or nearest to it. The
    next pass adds any that the gradient then pulls free.
    """
    cancelled = _CANCELLATION_ROUNDING * scale * np.abs(matrix.times(scale * x))
    noise = _GRADIENT_ROUNDING * np.abs(gradient) + cancelled
    point = x.copy()
    point_gradient = gradient
    chosen = ~net.holds(x)
    for passes in range(_MAX_PASSES):
        pull = np.where(chosen, -np.inf, _pull_above_noise(net, point, point_gradient, noise) / scale)
        pulled = int((pull > 0).sum())
        if passes and not pulled:
            break
        more = min(2 * pulled, int(chosen.sum())) + _FREED_AT_ONCE
        chosen[strongest(pull, more)] = True
        (at,) = chosen.nonzero()
        point[at] = _descend(
            matrix.on(at), scale[at], point[at], point_gradient[at], noise[at], net.on(at), damping, flat
        )
        if chosen.all():
            break
        moved = scale * (point - x)
        point_gradient = gradient + scale * (matrix.times(moved) + damping * moved)
    return point


def strongest(pulls: Floats, count: int) -> Indices:
    """Return where the `count` largest pulls are. If all of those are positive, add any that tie."""
    if count >= len(pulls):
        return np.arange(len(pulls))
    largest = np.argpartition(-pulls, count)[:count]
    least = pulls[largest].min()
    return np.flatnonzero(pulls * _TIE >= least) if least > 0 else largest


def _pull_above_noise(net: ElasticNet, x: Floats, gradient: Floats, noise: Floats) -> Floats:
    """Return each coordinate's pull less the rounding in it.

    Once rows are fitted exactly only rounding pulls, and following that would never end.
    """
    return net.pull(x, gradient) - noise


def _descend(
    matrix: SymmetricMatrix,
    scale: Floats,
    x: Floats,
    gradient: Floats,
    noise: Floats,
    net: ElasticNet,
    damping: float,
    flat: float,
) -> Floats:
    """Return the minimum over all the coordinates given, by freeing and holding them between Newton steps."""
    shift = damping + net.l2 / scale**2
    free = ~net.holds(x)
    solved = False  # whether x is the minimum with these coordinates free
    last_solution = None  # the latest such x. If it comes round again, freeing more has gained nothing
    for steps in range(_MAX_STEPS):
        if solved or not steps:
            pull = np.where(free, 0.0, _pull_above_noise(net, x, gradient, noise) / scale)
            freed = strongest(pull, max(_FREED_AT_ONCE, int(free.sum()) // 2))
            freed = freed[pull[freed] > 0]
            if solved:
                if not len(freed) or last_solution == x.tobytes():
                    break
                last_solution = x.tobytes()
            free[freed] = True
        (at,) = free.nonzero()
        end = x.copy()
        end[at], stopped = _step(matrix.on(at), scale[at], shift[at], x[at], gradient[at], net.on(at), flat)
        moved = scale * (end - x)
        gradient = gradient + scale * (matrix.times(moved) + damping * moved)
        x = end
        free[at[stopped]] = False
        solved = not len(stopped)
    return x


def _step(
    matrix: SymmetricMatrix,
    scale: Floats,
    shift: Floats,
    x: Floats,
    gradient: Floats,
    net: ElasticNet,
    flat: float,
) -> tuple[Floats, Indices]:
    """Take Newton's step in the coordinates given, and return its end and those that a kink stopped.

    `shift` is what the damping and the ridge add to the matrix's diagonal.
    """
    penalty_slope, low, high = net.smooth_piece(x, gradient)
    force = -(gradient + penalty_slope) / scale
    least_step, most_step = (low - x) * scale, (high - x) * scale

    def crossings(scaled_step: Floats) -> Indices:
        return np.flatnonzero((scaled_step < least_step) | (scaled_step > most_step))

    scaled_step = matrix.solve(
        shift, force, -penalty_slope / scale, flat, meets_kink=lambda step: len(crossings(step)) > 0
    )
    step = scaled_step / scale
    crossing = crossings(scaled_step)
    if not len(crossing):
        return np.clip(x + step, low, high), crossing

    # Stop at all the kinks on the way, or else at the nearest half of them, and so on, until the objective
    # falls. Up to the first kink it is sure to.
    kinks = np.where(step > 0, high, low)[crossing]
    shares_to_kinks = (kinks - x[crossing]) / step[crossing]
    ascending = np.sort(shares_to_kinks)
    count = len(crossing)
    share = 1.0 if count > 1 else ascending[0]
    while True:
        end = np.clip(x + share * step, low, high)
        met = shares_to_kinks <= share * _TIE
        end[crossing[met]] = kinks[met]
        moved = scale * (end - x)
        if count == 1 or moved @ (matrix.times(moved) + shift * moved) <= 2 * (force @ moved):
            return end, crossing[met]
        count //= 2
        share = ascending[count - 1]
