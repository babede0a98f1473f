"""The coordinates to fit in: columns of unit size, as seen by the rows that the fit rests on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.base.arrays import Floats, Matrix, length
from dnadmm.base.errors import InputError
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Family
from dnadmm.solver.method.coordinates import Coordinates

_COLLAPSED = 1e-3  # of a column's size
_SHARPEST = 1e-7  # the most that one refocusing shrinks a column's unit, since rounding hides the rest
_FINEST = 4e-4  # of the residuals' spread: a correction this long is then found to within their rounding
_EXACT_FIT = 1e-6  # of the target's spread: residuals below it are lost in the loss's rounding


@dataclass(frozen=True)
class Scaling:
    coordinates: Coordinates
    live: Floats  # 0 for a column that centring empties or that follows from others, otherwise 1
    usual: Floats  # for each target, about how long its x will be

    @classmethod
    def as_given(cls, columns: int, targets: int) -> "Scaling":
        return cls(Coordinates.as_given(columns, targets), np.ones(columns), np.ones(targets))

    @classmethod
    def standard(
        cls, family: Family, intercept: bool, columns: Moments, targets: Moments, reference: bool = False
    ) -> "Scaling":
        """Only an intercept can absorb a shift, so without one the columns stay uncentred.

        With a `reference`, the first of `targets` has no coefficients, and the others are compared with it.
        """
        centre, spread, offsets = columns.mean * intercept, columns.spread(intercept), 0 * targets.mean
        if intercept:  # whose column is all zeros if each site has its own
            centre[-1], spread[-1] = 0.0, round(columns.mean[-1])
            offsets = np.array([_offset(family, mean) for mean in targets.mean])
        usual = targets.spread(intercept) * family.in_target_units
        if reference:
            offsets, usual = offsets[1:] - offsets[0], usual[1:]
        coordinates = Coordinates(centre, np.where(spread > 0, spread, 1.0), offsets)
        return cls(coordinates, np.sign(spread), np.where(usual > 0, usual, 1.0))

    def refocused(self, family: Family, intercept: bool, weighted: Moments, x: Floats) -> "Scaling | None":
        """Better coordinates, if these hide what matters. `weighted` is by each row's curvature at x.

        One wild cell can make up a column's whole spread. Once its row is saturated or is a Huber outlier,
        the other rows differ by too little to show in a residual, which would certify a wrong point.
        """
        old, spread = self.coordinates, weighted.spread(intercept)
        collapsed = (spread < _COLLAPSED) & (self.live > 0)
        collapsed[-1] &= not intercept
        shift = weighted.mean * collapsed * intercept
        shrink = np.where(collapsed, np.maximum(spread, _SHARPEST), 1.0)
        blocks, usual = x.reshape(len(self.usual), -1), self.usual.copy()
        for at, block in enumerate(blocks):
            slopes = max(length((block * shrink)[: len(block) - intercept]), family.least_length())
            if slopes < _COLLAPSED * max(usual[at], 10 * abs(block[-1]) * intercept):
                usual[at] = 2.0 ** round(math.log2(slopes))
        if (usual == self.usual).all() and not collapsed.any():
            return None
        offsets = old.offsets + [math.fsum([block[-1], *(block * shift)]) * intercept for block in blocks]
        coordinates = Coordinates(old.centre + shift * old.scale, old.scale * shrink, offsets)
        return Scaling(coordinates, self.live, usual)

    def of_residuals(self, spread: float) -> "Scaling":
        """For targets that a model has been subtracted from, which left about this spread in all."""
        left = np.clip(spread, _EXACT_FIT * self.usual, self.usual)
        return Scaling(replace(self.coordinates, offsets=np.zeros(len(left))), self.live, _FINEST * left)

    def design(self, matrix: Matrix) -> Design:
        """A dense matrix is overwritten."""
        centre, factor = self.coordinates.centre, self.live / self.coordinates.scale
        if isinstance(matrix, np.ndarray):
            matrix -= centre
            matrix *= factor
            return Design(matrix, np.zeros(len(centre)))
        from scipy.sparse import csr_array

        # A column whose mean exceeds its spread is mostly filled anyway, and centring it later would cancel.
        now = np.where(np.abs(centre * factor) > 1, centre, 0.0)
        matrix = matrix - csr_array(np.ones((matrix.shape[0], 1))) @ csr_array(now[None])
        return Design((matrix * factor).tocsr(), (now - centre) * factor)


def _offset(family: Family, mean: float) -> float:
    try:
        # Logarithms can differ in the last digit between processors, and all sites must agree.
        return mean if family.in_target_units else round(family.link(float(mean)), 9)
    except (ValueError, ZeroDivisionError):
        raise InputError(family.why_one_outcome(mean)) from None
