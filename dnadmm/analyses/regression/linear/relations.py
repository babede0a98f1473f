"""Record the linear relations that every fitted row obeys, and find the new rows that break them.

Along such a relation the data say nothing of the coefficients. A row that obeys it has the same prediction
whichever column is left out, and one that breaks it has a prediction that rests on that arbitrary choice.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from dnadmm.analyses.model.document import Relation
from dnadmm.analyses.regression.linear.dependence import Dependence
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.base.arrays import Flags, Matrix
from dnadmm.base.limits import MAX_RELATION_TERMS
from dnadmm.solver.losses.design import densify

_SLACK = 1e-6  # of a column's spread, for the error in a relation's own coefficients
_ROUNDING = 1e-7  # of the sizes of a relation's terms, which allows for cells in single precision
_DIGITS = 12  # that are stored
_BLOCK_CELLS = 2**22  # that are held densely at one time


def relations_of(
    names: Sequence[str], scaling: Scaling, moments: Moments, found: Dependence | None
) -> list[Relation]:
    """List the relations among the named columns, as many as a model may hold.

    `scaling` is the one that the fit began with, and `moments` begin with those of the named columns.
    """
    constant = _constant_columns(names, scaling, moments)
    aliased = _aliased_columns(names, scaling, moments, found)
    relations = []
    terms = 0
    for relation in chain(constant, aliased):
        terms += 1 + len(relation.coefficients)
        if terms > MAX_RELATION_TERMS:
            break
        relations.append(relation)
    return relations


def first_broken(relations: Sequence[Relation], names: Sequence[str], columns: Matrix) -> dict[int, str]:
    """Map each row that breaks a relation to the column of the first that it breaks.

    `names` are those of the design's columns.
    """
    broken = {}
    for start, flags in _breaches(relations, names, columns):
        for row in np.flatnonzero(flags.any(axis=1)).tolist():
            broken[start + row] = relations[flags[row].argmax()].column
    return broken


def ever_broken(relations: Sequence[Relation], names: Sequence[str], columns: Matrix) -> list[bool]:
    """Tell for each relation whether some row breaks it."""
    broken = np.zeros(len(relations), bool)
    for _, flags in _breaches(relations, names, columns):
        broken |= flags.any(axis=0)
    return [bool(flag) for flag in broken]


def _constant_columns(names: Sequence[str], scaling: Scaling, moments: Moments) -> Iterator[Relation]:
    """Yield, for each column that does not vary in the fit, the relation that it equals its one value.

    A column may be constant only among the rows that are compared. Then zero is the one value to try.
    """
    values = np.where(moments.deviation() > 0, 0.0, moments.mean)
    for at in np.flatnonzero(scaling.live[: len(names)] == 0).tolist():
        yield Relation(column=names[at], constant=_rounded(values[at]), coefficients={}, tolerance=0.0)


def _aliased_columns(
    names: Sequence[str], scaling: Scaling, moments: Moments, found: Dependence | None
) -> Iterator[Relation]:
    """Yield, for each aliased column, the relation that gives it from the others, in the files' units.

    Every site must find the same digits, so no sum is left to a linear algebra library.
    """
    if found is None:
        return
    scale = scaling.coordinates.scale[: len(names)]
    for at, standardised in zip(np.flatnonzero(found.aliased).tolist(), found.relations, strict=True):
        factors = standardised[: len(names)] * (scale[at] / scale)
        constant = math.fsum(factors * moments.mean[: len(names)])
        tolerance = float(f"{_SLACK * scale[at]:.0e}")
        others = (other for other in np.flatnonzero(factors).tolist() if other != at)
        yield Relation(
            column=names[at],
            constant=_rounded(constant) if abs(constant) > _SLACK * tolerance else 0.0,
            coefficients={names[other]: _rounded(-factors[other]) for other in others},
            tolerance=tolerance,
        )


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _breaches(
    relations: Sequence[Relation], names: Sequence[str], columns: Matrix
) -> Iterator[tuple[int, Flags]]:
    """Yield each run of rows' first index, and which rows break which relation, shape (rows, relations)."""
    if not relations:
        return
    factors = _relation_matrix(relations, names)
    constants = np.array([relation.constant for relation in relations])
    tolerances = np.array([relation.tolerance for relation in relations])
    step = max(1, _BLOCK_CELLS // max(len(relations), len(names)))
    for start in range(0, columns.shape[0], step):
        block = columns[start : start + step]
        gaps = np.abs(densify(block @ factors) - constants)
        sizes = densify(abs(block) @ abs(factors)) + np.abs(constants)
        yield start, gaps > tolerances + _ROUNDING * sizes


def _relation_matrix(relations: Sequence[Relation], names: Sequence[str]) -> Matrix:
    """Build the matrix, shape (columns, relations), that takes a row which obeys them to their constants."""
    from scipy.sparse import csr_array

    position = {name: at for at, name in enumerate(names)}
    rows: list[int] = []
    numbers: list[int] = []
    values: list[float] = []
    for number, relation in enumerate(relations):
        terms = {name: -factor for name, factor in relation.coefficients.items()} | {relation.column: 1.0}
        rows += [position[name] for name in terms]
        numbers += [number] * len(terms)
        values += terms.values()
    return csr_array((values, (rows, numbers)), shape=(len(names), len(relations)))
