"""Find the columns that follow from others, exactly or nearly, from pooled sums along a few directions.

A direction is a combination of the q standardised columns. To whiten directions is to combine and scale them
so that their values in the rows are uncorrelated and have unit spread. A direction along which the rows
hardly vary is then very long, so its length tells how nearly its columns are collinear.

A sum of products of columns loses whatever is under 1e-8 of their size. So the directions are whitened by one
such sum, and the rows' products along them are summed again, which sees down to the rounding of the cells.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dnadmm.analyses.regression.linear.basis import ColumnBasis
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats

WEAK = 1e-2  # directions with less curvature than this, beside a standardised column's, are whitened

_RESOLVED = 1e-14  # the least curvature that one sum can tell from none
_EXACT = 1e-12  # of a column's spread: what is left of a column that follows from others
# A column whose mean is over this many spreads from zero has lost digits to that. `_EXACT` grows for it in
# proportion, by a factor of at most `_MAX_ALLOWANCE`.
_FAR_FROM_ZERO = 100
_MAX_ALLOWANCE = 1e3
_PIVOT = 1e-3  # the least part in a relation for which a column is left out
_NAMED = 1e-3  # the least part in a weak direction for which a column is named


@dataclass(frozen=True)
class Dependence:
    """This records which of the q columns follow from others, and how.

    `aliased` and `replaced` have shape (q,), with 0 or 1 for each column. Each row of `relations` and of
    `whitened` is a combination of the standardised columns.
    """

    aliased: Floats  # the columns that follow from earlier ones
    relations: Floats  # for each of those, a combination that is zero in every row and has 1 of that column
    whitened: Floats  # the weak combinations that are not zero, at unit spread, weakest first
    replaced: Floats  # as many columns, which those can stand in for

    @classmethod
    def none(cls, columns: int) -> "Dependence":
        """Make the record of a design in which no column follows from others."""
        return cls(np.zeros(columns), np.zeros((0, columns)), np.zeros((0, columns)), np.zeros(columns))

    @classmethod
    def of(cls, regression: SiteRegression, directions: Floats, products: Floats) -> "Dependence":
        """Sort k directions, shape (k, q), into exact relations and weak combinations.

        The directions have been whitened once, and `products`, shape (k, k), is the pooled sum along them.
        """
        coordinates = regression.coordinates
        distance_from_zero = np.abs(coordinates.centre) / coordinates.scale
        allowance = np.clip(distance_from_zero / _FAR_FROM_ZERO, 1.0, _MAX_ALLOWANCE)

        # Whiten again, and rotate to orthogonal directions. The longest are those in which no row varies.
        whitened = whiten(directions, products / regression.rows)
        _, lengths, vectors = np.linalg.svd(whitened * allowance, full_matrices=False)
        whitened = lengths[:, None] * vectors / allowance
        exact = lengths > 1 / _EXACT
        noise = max(1e-9, 1e-13 * lengths[~exact].max(initial=1.0))  # a relation is blurred by near ones
        aliased, relations = _choose_aliased(vectors[exact] / allowance, noise)

        # Write the other directions without the aliased columns, and keep those that are weak.
        whitened = whitened[~exact]
        whitened = whitened - whitened[:, aliased > 0] @ relations
        whitened = whitened[(whitened**2).sum(axis=1) > 1 / WEAK]
        relations[np.abs(relations) < min(noise, _PIVOT)] = 0.0
        return cls(aliased, relations, whitened, _choose_replaced(whitened))

    def columns(self, old: Scaling) -> tuple[Scaling, ColumnBasis | None]:
        """Return the scaling to fit with instead of `old`, and the change of basis if one is needed.

        Aliased columns are emptied, and the whitened combinations take the place of the replaced columns.
        """
        replaced = self.replaced > 0
        live = old.live * (1 - self.aliased)
        if not replaced.any():
            return replace(old, live=live), None
        coordinates = old.coordinates
        combinations = self.whitened / coordinates.scale
        combinations[:, -1] -= [math.fsum(row * coordinates.centre) for row in combinations]
        # The combinations are centred and of unit spread already.
        centre = np.where(replaced, 0.0, coordinates.centre)
        scale = np.where(replaced, 1.0, coordinates.scale)
        coordinates = replace(coordinates, centre=centre, scale=scale)
        return Scaling(coordinates, live, old.usual), ColumnBasis(replaced, combinations)

    def start(self, x: Floats) -> Floats:
        """Turn x into a start for a fit on the new columns. It is zero if any column is replaced.

        Otherwise it predicts what x does, with each aliased coefficient moved to the rest of its relation.
        """
        blocks = x.reshape(-1, len(self.aliased)) * (not self.replaced.any())
        for at, relation in zip(self.aliased.nonzero()[0], self.relations, strict=True):
            blocks = blocks - blocks[:, [at]] * relation
        return blocks.ravel()

    def within(self, spread: float) -> list[int]:
        """List the columns that take part in a combination whose spread is below this, but not zero."""
        parts = np.abs(self.whitened)
        parts = parts[parts.max(axis=1, initial=0.0) > 1 / spread]
        takes_part = parts > _NAMED * parts.max(axis=1, keepdims=True)
        columns: list[int] = np.flatnonzero(takes_part.any(axis=0)).tolist()
        return columns


def products_along(regression: SiteRegression, directions: Floats) -> Floats:
    """Sum the weighted products of this site's rows along k directions, shape (k, q), into shape (k, k)."""
    total = np.zeros((len(directions), len(directions)))
    for block, weights, sign in regression.weighted_blocks():
        along = block.predict(directions) * np.sqrt(weights)
        total += sign * (along @ along.T)
    return total


def whiten(directions: Floats, mean_products: Floats) -> Floats:
    """Combine the directions into ones that are uncorrelated and of unit spread, as far as one sum tells.

    `mean_products` is the pooled `products_along` these directions, divided by the number of rows.
    """
    values, vectors = np.linalg.eigh(mean_products)
    spreads = np.sqrt(np.maximum(values, _RESOLVED * max(values[-1], 1.0)))
    whitened: Floats = (vectors / spreads).T @ directions
    return whitened


def _choose_aliased(flat: Floats, noise: float) -> tuple[Floats, Floats]:
    """Choose a column to leave out for each direction in which no row varies: the last of it, as R does.

    `flat` has those directions as its rows. Return `aliased` and `relations`, as `Dependence` holds them.
    """
    flat = np.linalg.qr(flat.T).Q.T
    aliased = np.zeros(flat.shape[1])
    spanned = np.zeros((0, len(flat)))  # an orthonormal basis of the chosen columns of `flat`
    least = min(max(_PIVOT, 10 * noise), 0.5 / np.sqrt(flat.shape[1]))
    for at in reversed(range(flat.shape[1])):
        part = flat[:, at] - (spanned @ flat[:, at]) @ spanned
        size = np.linalg.norm(part)
        if size > least:
            aliased[at] = 1.0
            spanned = np.vstack([spanned, part / size])
    relations = np.linalg.solve(flat[:, aliased > 0], flat).astype(float)
    relations[:, aliased > 0] = np.eye(len(flat))
    return aliased, relations


def _choose_replaced(whitened: Floats) -> Floats:
    """Mark with 1 a column for each combination to replace.

    These are the columns that the combinations rest on most, so that those which stay are far from collinear.
    """
    replaced = np.zeros(whitened.shape[1])
    if len(whitened):
        from scipy.linalg import qr

        orthonormal = np.linalg.qr(whitened.T).Q.T
        _, pivots = qr(orthonormal, mode="r", pivoting=True)
        replaced[pivots[: len(whitened)]] = 1.0
    return replaced
