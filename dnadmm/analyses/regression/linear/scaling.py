"""Choose the coordinates to fit in: columns of unit size, as seen by the rows that the fit rests on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.base.arrays import Floats, Matrix, length
from dnadmm.base.errors import InputError
from dnadmm.solver.losses.design import Design
from dnadmm.solver.losses.families import Family
from dnadmm.solver.method.coordinates import Coordinates

_COLLAPSED = 1e-3  # a spread or a length below this share of its unit is too small for that unit
_SHARPEST = 1e-7  # the most that one refocusing shrinks a column's unit, since rounding hides the rest
_FINEST = 4e-4  # of the residuals' spread: a correction this long is then found to within their rounding
_EXACT_FIT = 1e-6  # of the target's spread: residuals below it are lost in the loss's rounding


@dataclass(frozen=True)
class Scaling:
    """This holds how the columns are centred and scaled, which of them count, and how long x should be."""

    coordinates: Coordinates
    live: Floats  # 0 for a column that centring empties or that follows from others, otherwise 1
    usual: Floats  # for each target, about how long its x will be

    @classmethod
    def as_given(cls, columns: int, targets: int) -> "Scaling":
        """Make the scaling that leaves every column as it is."""
        return cls(Coordinates.as_given(columns, targets), np.ones(columns), np.ones(targets))

    @classmethod
    def standard(
        cls, family: Family, intercept: bool, columns: Moments, targets: Moments, reference: bool = False
    ) -> "Scaling":
        """Standardise the columns by their pooled moments.

        With an intercept, x = 0 then predicts the targets' means. Only an intercept can absorb a shift, so
        without one the columns stay uncentred. With a `reference`, the first of `targets` has no
        coefficients, and the others are compared with it.
        """
        centre = columns.mean * intercept
        spread = columns.spread(centred=intercept)
        offsets = 0 * targets.mean
        if intercept:
            centre[-1] = 0.0
            # The intercept's column is all ones, or all zeros if each site has its own intercept.
            spread[-1] = round(columns.mean[-1])
            offsets = np.array([_null_intercept(family, mean) for mean in targets.mean])
        # Coefficients on the scale of a link are about 1, whatever the targets' spread. Zero becomes 1 below.
        usual = targets.spread(centred=intercept) * family.in_target_units
        if reference:
            offsets = offsets[1:] - offsets[0]
            usual = usual[1:]
        coordinates = Coordinates(centre, np.where(spread > 0, spread, 1.0), offsets)
        return cls(coordinates, live=np.sign(spread), usual=np.where(usual > 0, usual, 1.0))

    def refocused(self, family: Family, intercept: bool, weighted: Moments, x: Floats) -> "Scaling | None":
        """Return better coordinates if these hide the rows that matter at x, and otherwise None.

        One wild cell can make up a column's whole spread. Once its row is saturated or is a Huber outlier,
        the other rows differ by too little to show in a residual, which would certify a wrong point. Such a
        column is centred and scaled again by `weighted`, its moments with each row weighted by its curvature.
        """
        spread = weighted.spread(centred=intercept)
        collapsed = (spread < _COLLAPSED) & (self.live > 0)
        if intercept:
            collapsed[-1] = False
        shift = weighted.mean * collapsed * intercept
        shrink = np.where(collapsed, np.maximum(spread, _SHARPEST), 1.0)
        blocks = x.reshape(len(self.usual), -1)
        usual = self._usual_lengths(family, intercept, blocks, shrink)
        if (usual == self.usual).all() and not collapsed.any():
            return None
        old = self.coordinates
        # The offsets take over what the intercept and the shift add to every row.
        offsets = old.offsets + [math.fsum([block[-1], *(block * shift)]) * intercept for block in blocks]
        coordinates = Coordinates(old.centre + shift * old.scale, old.scale * shrink, offsets)
        return Scaling(coordinates, self.live, usual)

    def _usual_lengths(self, family: Family, intercept: bool, blocks: Floats, shrink: Floats) -> Floats:
        """Return how long each block of x will be once the columns' units are multiplied by `shrink`.

        A length changes only if the slopes are tiny beside it or beside the intercept. It then becomes the
        power of two nearest to their length.
        """
        usual = self.usual.copy()
        for at, block in enumerate(blocks):
            rescaled = block * shrink
            slopes = rescaled[:-1] if intercept else rescaled
            slopes_length = max(length(slopes), family.least_length())
            intercept_size = abs(block[-1]) if intercept else 0.0
            if slopes_length < _COLLAPSED * max(usual[at], 10 * intercept_size):
                usual[at] = 2.0 ** round(math.log2(slopes_length))
        return usual

    def of_residuals(self, spread: float) -> "Scaling":
        """Return the scaling for a fit to a model's residuals, which have about this spread in all."""
        left = np.clip(spread, _EXACT_FIT * self.usual, self.usual)
        return Scaling(replace(self.coordinates, offsets=np.zeros(len(left))), self.live, _FINEST * left)

    def design(self, matrix: Matrix) -> Design:
        """Centre and scale the columns, and empty those that are not live. A dense matrix is overwritten.

        A sparse matrix stays sparse, since most of its centring is left to the `Design` as a shift.
        """
        centre = self.coordinates.centre
        factor = self.live / self.coordinates.scale
        if isinstance(matrix, np.ndarray):
            matrix -= centre
            matrix *= factor
            return Design(matrix, np.zeros(len(centre)))
        from scipy.sparse import csr_array

        # A column whose mean exceeds its spread is mostly filled anyway, and centring it later would cancel.
        subtracted = np.where(np.abs(centre * factor) > 1, centre, 0.0)
        matrix = matrix - csr_array(np.ones((matrix.shape[0], 1))) @ csr_array(subtracted[None])
        return Design((matrix * factor).tocsr(), (subtracted - centre) * factor)


def _null_intercept(family: Family, mean: float) -> float:
    """Return the linear predictor that gives this mean, or raise an `InputError` if no finite one does."""
    try:
        # Logarithms can differ in the last digit between processors, and all sites must agree.
        return mean if family.in_target_units else round(family.link(float(mean)), 9)
    except (ValueError, ZeroDivisionError):
        raise InputError(family.why_one_outcome(mean)) from None
