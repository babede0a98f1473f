"""The sums before a fit: they choose its coordinates, in which zero is the null model."""

import math
from dataclasses import replace

import numpy as np

from dnadmm.arrays import Matrix
from dnadmm.dataset import Dataset
from dnadmm.design.encoding import Encoding
from dnadmm.design.matrix import DesignMatrix
from dnadmm.ending import Halt
from dnadmm.errors import InputError
from dnadmm.limits import MAX_MAGNITUDE
from dnadmm.linear.moments import Moments
from dnadmm.linear.penalty import Regulariser
from dnadmm.linear.regression import Regression
from dnadmm.linear.scaling import Scaling
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script, Tally

_CLOSE = 1e-7  # a Newton step this short leaves an error of about its square
_MOST_STEPS = 80


def set_up(
    run: Run, census: Census, encoding: Encoding, dataset: Dataset
) -> Script[tuple[Regression, Moments]]:
    """Also gives the moments of the design's columns and then of the targets, with any weights."""
    study, matrix = run.study, DesignMatrix.of(encoding, dataset, run.study.intercept)
    responses, searches = matrix.responses, matrix.offset is not None and study.family.saturates
    if matrix.offset is not None:  # without a link, an offset just comes off the target
        responses = np.vstack([responses, matrix.offset]) if searches else responses - matrix.offset
    own = Moments.of(matrix.columns, responses.T, weights=matrix.row_weights)
    moments, width = (yield from run.pooled("means and spreads", own)), matrix.columns.shape[1]
    columns, targets = moments[:width], moments[width : width + len(matrix.responses)]
    _check_magnitude(matrix.columns, columns)
    _check_magnitude(responses.T, targets)
    try:
        regulariser = Regulariser.of(study, encoding, columns.deviation())
        scaling = Scaling.standard(study.family, study.intercept, columns, targets)
    except InputError as error:  # from pooled figures, so every site finds the same
        raise Halt.misfit(str(error)) from None
    if searches and study.intercept:
        intercept = yield from _null_intercept(run, matrix, scaling.coordinates.offsets[0] - moments.mean[-1])
        scaling = replace(scaling, coordinates=replace(scaling.coordinates, offsets=np.array([intercept])))
    rows = float(sum(site.rows for site in census.sites))
    whole_rows = matrix.offset is None
    if whole_rows and study.weighted and study.family.classifies:
        partial = bool((matrix.row_weights < 1).any() or (matrix.responses % 1).any())
        whole_rows = not (yield from run.anywhere("whether a row has a share, or a weight under 1", partial))
    return Regression(regulariser, scaling, matrix, rows, None, moments.rows / rows, whole_rows), moments


def _check_magnitude(own: Matrix, moments: Moments) -> None:
    """Squares of tiny values underflow, so only the cells tell such a column from one of zeros."""
    tiny = np.flatnonzero(moments.spread(centred=False) < 1 / MAX_MAGNITUDE)
    if (own[:, tiny] != 0).sum():
        raise Halt.misfit(f"a column's size is below {1 / MAX_MAGNITUDE:g}: give it larger units")


def _null_intercept(run: Run, matrix: DesignMatrix, at: float) -> Script[float]:
    """The best intercept beside the offset alone, by Newton's method within a bracket.

    Only sums, products and quotients of agreed totals are taken, so every site finds the same.
    """
    assert matrix.offset is not None
    family, y, weights = run.study.family, matrix.responses[0], matrix.row_weights
    low, high, reach, last = -math.inf, math.inf, 1.0, math.inf
    for _ in range(_MOST_STEPS):
        eta = at + matrix.offset
        with np.errstate(over="ignore"):
            sums = weights @ family.terms(eta, y)[1], weights @ family.curvature(eta, y)
        own = Tally(np.clip(sums, -1e200, 1e200))
        slope, curvature = (
            yield from run.pooled("slope and curvature of the null model", own)
        ).values.tolist()
        low, high = (low, at) if slope > 0 else (at, high)
        step = -slope / max(curvature, 1e-100)
        if abs(step) < _CLOSE:
            return round(float(at + step), 9)
        if low < at + step < high and abs(step) < min(last / 2, 2 * reach):
            at += step
        elif math.isfinite(high - low):
            at = (low + high) / 2
        else:
            at += math.copysign(reach := 2 * reach, step)
        last = abs(step)
    return at
