"""Natural cubic splines, in the basis of R's `ns`, so that their coefficients are R's too."""

import numpy as np

from dnadmm.base.arrays import Floats


def natural_spline(x: Floats, knots: tuple[float, ...]) -> Floats:
    """Shape (knots − 1, rows). `knots` ascend from one boundary to the other, past which it is linear."""
    from scipy.interpolate import BSpline

    ends = knots[0], knots[-1]
    cubics = BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2)[:, 1:], 3)  # less the intercept's
    straight_at_ends = np.linalg.qr(cubics(ends, nu=2).T, mode="complete").Q[:, 2:]
    basis = BSpline(cubics.t, cubics.c @ straight_at_ends, 3)
    inside = np.clip(x, *ends)
    values: Floats = (basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)).T
    return values


def supports(knots: tuple[float, ...]) -> list[tuple[float, float]]:
    """The shortest stretches outside which a spline on these knots can be zero."""
    padded = [*[-np.inf] * 3, *knots, *[np.inf] * 3]
    return list(zip(padded, padded[4:], strict=False))
