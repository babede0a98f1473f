"""The minimum of a quadratic plus an elastic net in a box, by linear solves.

A coordinate is *held* at a kink of the penalty, which is zero or a bound, or else it is *free*. While the
same ones are held and the others keep their signs, the objective is a quadratic, which one solve minimises.
Coordinates that reach a kink on the way are held there, and those that the gradient then pulls off one are
freed. Every step lowers the objective, and from a warm start a few are enough.
"""

from functools import partial

import numpy as np

from dnadmm.base.arrays import Floats, Indices
from dnadmm.solver.method.matrices import Symmetric
from dnadmm.solver.penalties import ElasticNet

_MOST_PASSES, _MOST_STEPS = 30, 300
_FEW = 20  # coordinates that may be freed at once, or half as many as are free, if that is more
_ROUNDING, _CANCELLED = 1e-13, 1e-14  # of a gradient, and of the terms that have cancelled in it
_TIE = 1 + 1e-6  # equal columns are freed and held together, so that they share their coefficient equally


def minimise(
    matrix: Symmetric, root: Floats, x: Floats, gradient: Floats, net: ElasticNet, damping: float, flat: float
) -> Floats:
    """argmin gradient·δ + ½ δᵀBδ + net(x + δ), as x + δ, where B = root·(matrix + damping·I)·root.

    `flat` is the curvature that is taken where B has none.
    Most coordinates of a lasso stay held, so a pass works only on those that are free or nearest to it.
    """
    point, slope, chosen = x.copy(), gradient, ~net.holds(x)
    noise = _ROUNDING * np.abs(gradient) + _CANCELLED * root * np.abs(matrix.times(root * x))
    for passes in range(_MOST_PASSES):
        pull = np.where(chosen, -np.inf, _pull(net, point, slope, noise) / root)
        pulled = int((pull > 0).sum())
        if passes and not pulled:
            break
        chosen[largest(pull, min(2 * pulled, int(chosen.sum())) + _FEW)] = True
        (at,) = chosen.nonzero()
        part = root[at], point[at], slope[at], noise[at]
        point[at] = _descend(matrix.on(at), *part, net.on(at), damping, flat)
        if chosen.all():
            break
        moved = root * (point - x)
        slope = gradient + root * (matrix.times(moved) + damping * moved)
    return point


def largest(pulls: Floats, count: int) -> Indices:
    """Where the `count` largest are, and any that tie with a positive one of them."""
    if count >= len(pulls):
        return np.arange(len(pulls))
    at = np.argpartition(-pulls, count)[:count]
    return np.flatnonzero(pulls * _TIE >= least) if (least := pulls[at].min()) > 0 else at


def _pull(net: ElasticNet, x: Floats, gradient: Floats, noise: Floats) -> Floats:
    """Once rows are fitted exactly only rounding pulls, and following that would never end."""
    return np.maximum(*net.pulls(x, gradient)) - noise


def _descend(
    matrix: Symmetric,
    root: Floats,
    x: Floats,
    gradient: Floats,
    noise: Floats,
    net: ElasticNet,
    damping: float,
    flat: float,
) -> Floats:
    shift, free = damping + net.l2 / root**2, ~net.holds(x)
    solved, solved_at = False, None  # whether x is the minimum with these coordinates free, and the last such
    for steps in range(_MOST_STEPS):
        if solved or not steps:
            pull = np.where(free, 0.0, _pull(net, x, gradient, noise) / root)
            freed = largest(pull, max(_FEW, int(free.sum()) // 2))
            freed = freed[pull[freed] > 0]
            if solved and (not len(freed) or solved_at == x.tobytes()):
                break
            free[freed], solved_at = True, x.tobytes() if solved else None
        (at,) = free.nonzero()
        end = x.copy()
        end[at], stopped = _step(matrix.on(at), root[at], shift[at], x[at], gradient[at], net.on(at), flat)
        moved = root * (end - x)
        x, gradient = end, gradient + root * (matrix.times(moved) + damping * moved)
        free[at[stopped]], solved = False, not len(stopped)
    return x


def _step(
    matrix: Symmetric, root: Floats, shift: Floats, x: Floats, gradient: Floats, net: ElasticNet, flat: float
) -> tuple[Floats, Indices]:
    """Newton's step in the free coordinates, and those of them that a kink stopped."""
    slope, low, high = net.piece(x, gradient)
    force = -(gradient + slope) / root
    outside = partial(_outside, (low - x) * root, (high - x) * root)
    scaled = matrix.solve(shift, force, -slope / root, flat, ends=lambda step: len(outside(step)) > 0)
    step, crossing = scaled / root, outside(scaled)
    if not len(crossing):
        return np.clip(x + step, low, high), crossing
    kinks = np.where(step > 0, high, low)[crossing]
    reach = (kinks - x[crossing]) / step[crossing]
    order, count = np.sort(reach), len(reach)
    while True:  # stop at ever fewer kinks. Up to the first, the objective is sure to fall
        share = 1.0 if count == len(reach) > 1 else order[count - 1]
        end, met = np.clip(x + share * step, low, high), reach <= share * _TIE
        end[crossing[met]] = kinks[met]
        moved = root * (end - x)
        if count == 1 or moved @ (matrix.times(moved) + shift * moved) <= 2 * (force @ moved):
            return end, crossing[met]
        count //= 2


def _outside(low: Floats, high: Floats, step: Floats) -> Indices:
    return np.flatnonzero((step < low) | (step > high))
