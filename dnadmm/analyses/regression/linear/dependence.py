"""Which columns follow from others, exactly or nearly, from sums over the rows along a few directions.

A sum of products of columns loses whatever is under 1e-8 of their size. So the directions are whitened by one
such sum, and the rows' products along them are summed again, which sees down to the rounding of the cells.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dnadmm.analyses.regression.linear.basis import Basis
from dnadmm.analyses.regression.linear.regression import Regression
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.base.arrays import Floats

WEAK = 1e-2  # a curvature, over a standardised column's. Directions with less are probed and whitened

_RESOLVED = 1e-14  # the least curvature that one sum can tell from none
_EXACT = 1e-12  # of a column's spread: what is left of a column that follows from others
_OFFSET = 100  # spreads. A column further from zero has lost digits to that, and is allowed as much more
_PIVOT = 1e-3  # the least part in a relation for which a column is left out
_NAMED = 1e-3  # the least part in a weak direction for which a column is named


@dataclass(frozen=True)
class Dependence:
    """Rows are combinations of the standardised columns. Masks are 0 or 1 for each column."""

    aliased: Floats  # the columns that follow from earlier ones
    relations: Floats  # for each of those, a combination that is zero in every row and has 1 of that column
    whitened: Floats  # the weak combinations that are not zero, at unit spread, weakest first
    replaced: Floats  # as many columns, which those can stand in for

    @classmethod
    def none(cls, columns: int) -> "Dependence":
        return cls(np.zeros(columns), np.zeros((0, columns)), np.zeros((0, columns)), np.zeros(columns))

    @classmethod
    def of(cls, regression: Regression, directions: Floats, products: Floats) -> "Dependence":
        """From directions that are whitened already, and the pooled products along them."""
        coordinates = regression.coordinates
        allowance = np.clip(np.abs(coordinates.centre) / coordinates.scale / _OFFSET, 1.0, 1e3)
        whitened = whiten(directions, products / regression.rows)
        _, lengths, vectors = np.linalg.svd(whitened * allowance, full_matrices=False)
        whitened, exact = lengths[:, None] * vectors / allowance, lengths > 1 / _EXACT
        noise = max(1e-9, 1e-13 * lengths[~exact].max(initial=1.0))  # a relation is blurred by near ones
        aliased, relations = _aliases(vectors[exact] / allowance, noise)
        whitened = whitened[~exact]
        whitened = whitened - whitened[:, aliased > 0] @ relations
        whitened = whitened[(whitened**2).sum(axis=1) > 1 / WEAK]
        relations[np.abs(relations) < min(noise, _PIVOT)] = 0.0
        return cls(aliased, relations, whitened, _pivots(whitened))

    def columns(self, old: Scaling) -> tuple[Scaling, Basis | None]:
        """Columns to fit on instead: the aliased ones emptied, and whitened ones in place of the replaced."""
        replaced, live, coordinates = self.replaced > 0, old.live * (1 - self.aliased), old.coordinates
        if not replaced.any():
            return replace(old, live=live), None
        combinations = self.whitened / coordinates.scale
        combinations[:, -1] -= [math.fsum(row * coordinates.centre) for row in combinations]
        centre, scale = (
            np.where(replaced, 0.0, coordinates.centre),
            np.where(replaced, 1.0, coordinates.scale),
        )
        coordinates = replace(coordinates, centre=centre, scale=scale)
        return Scaling(coordinates, live, old.usual), Basis(replaced, combinations)

    def start(self, x: Floats) -> Floats:
        """A start on those columns: x without the aliased ones, or zero if any is replaced."""
        blocks = x.reshape(-1, len(self.aliased)) * (not self.replaced.any())
        for at, relation in zip(self.aliased.nonzero()[0], self.relations, strict=True):
            blocks = blocks - blocks[:, [at]] * relation
        return blocks.ravel()

    def within(self, spread: float) -> list[int]:
        """The columns of the combinations whose spread is below this, but not zero."""
        parts = np.abs(self.whitened)
        parts = parts[parts.max(axis=1, initial=0.0) > 1 / spread]
        named: list[int] = (
            (parts > _NAMED * parts.max(axis=1, keepdims=True)).any(axis=0).nonzero()[0].tolist()
        )
        return named


def products_along(regression: Regression, directions: Floats) -> Floats:
    """This site's term, shape (k, k)."""
    total = np.zeros((len(directions), len(directions)))
    for block, weights, sign in regression.weighted_blocks():
        along = block.predict(directions) * np.sqrt(weights)
        total += sign * (along @ along.T)
    return total


def whiten(directions: Floats, mean_products: Floats) -> Floats:
    """Combinations of the directions that are uncorrelated and of unit spread, as far as one sum tells."""
    values, vectors = np.linalg.eigh(mean_products)
    whitened: Floats = (
        vectors / np.sqrt(np.maximum(values, _RESOLVED * max(values[-1], 1.0)))
    ).T @ directions
    return whitened


def _aliases(flat: Floats, noise: float) -> tuple[Floats, Floats]:
    """As R does, leave out the last column of each relation."""
    flat = np.linalg.qr(flat.T).Q.T
    aliased, spanned = np.zeros(flat.shape[1]), np.zeros((0, len(flat)))
    least = min(max(_PIVOT, 10 * noise), 0.5 / np.sqrt(flat.shape[1]))
    for at in reversed(range(flat.shape[1])):
        part = flat[:, at] - (spanned @ flat[:, at]) @ spanned
        if (size := np.linalg.norm(part)) > least:
            aliased[at], spanned = 1.0, np.vstack([spanned, part / size])
    relations = np.linalg.solve(flat[:, aliased > 0], flat).astype(float)
    relations[:, aliased > 0] = np.eye(len(flat))
    return aliased, relations


def _pivots(whitened: Floats) -> Floats:
    """The columns that the combinations rest on most, so that those which stay are far from collinear."""
    replaced = np.zeros(whitened.shape[1])
    if len(whitened):
        from scipy.linalg import qr

        replaced[qr(np.linalg.qr(whitened.T).Q.T, mode="r", pivoting=True)[1][: len(whitened)]] = 1.0
    return replaced
