"""Compute natural cubic splines in the basis of R's `ns`, so that their coefficients are R's too."""

import numpy as np

from dnadmm.base.arrays import Floats


def natural_spline(x: Floats, knots: tuple[float, ...]) -> Floats:
    """Evaluate each function of the spline's basis at x. The result has shape (knots − 1, rows).

    `knots` ascend from one boundary to the other. Past the boundaries the spline is linear.
    """
    from scipy.interpolate import BSpline

    ends = knots[0], knots[-1]
    # These are the cubic B-splines on the knots without the first, whose place the intercept takes.
    cubics = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    # A natural spline is a combination of them whose second derivative is zero at both boundaries.
    straight_at_ends = np.linalg.qr(cubics(ends, nu=2).T, mode="complete").Q[:, 2:]
    basis = BSpline(cubics.t, cubics.c @ straight_at_ends, 3)
    inside = np.clip(x, *ends)
    values: Floats = (basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)).T
    return values


def supports(knots: tuple[float, ...]) -> list[tuple[float, float]]:
    """List the shortest intervals outside which a cubic spline on these knots can be zero.

    Each spans four gaps between knots, or is open-ended where the knots run out.
    """
    padded = [-np.inf] * 3 + list(knots) + [np.inf] * 3
    return list(zip(padded, padded[4:], strict=False))
