"""The sums before a fit: they choose its coordinates, in which zero is the null model."""

from dataclasses import replace

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.intercepts import common_intercept
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.penalty import Regulariser
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Matrix
from dnadmm.base.ending import Halt
from dnadmm.base.errors import InputError
from dnadmm.base.limits import MAX_MAGNITUDE
from dnadmm.data.dataset import Dataset
from dnadmm.data.design.encoding import Encoding
from dnadmm.data.design.groups import groups_of, subtract_typical_rows
from dnadmm.data.design.matrix import DesignMatrix
from dnadmm.protocol.census import Census
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script


def set_up(
    run: Run, census: Census, encoding: Encoding, dataset: Dataset
) -> Script[tuple[SiteRegression, Moments]]:
    """Also gives the moments of the design's columns and then of the targets, with any weights."""
    study, matrix = run.study, DesignMatrix.of(encoding, dataset, run.study.intercept)
    responses, family = matrix.responses, study.family
    if matrix.offset is not None:  # without a link, an offset just comes off the target
        responses = (
            responses - matrix.offset if family.in_target_units else np.vstack([responses, matrix.offset])
        )
    own, width = Moments.of(matrix.columns, responses.T, weights=matrix.row_weights), matrix.columns.shape[1]
    if (groups := groups_of(study, encoding, dataset)) is not None:
        matrix = subtract_typical_rows(matrix, groups)
        own = own.beside(Moments.within(matrix.columns, groups, matrix.row_weights))
    moments, end = (yield from run.pooled(sums.MOMENTS, own)), width + len(responses)
    columns = moments[end:] if study.likelihood.absorbs_intercept else moments[:width]
    targets = moments[width : width + len(matrix.responses)]
    _check_magnitude(matrix.columns, columns)
    _check_magnitude(responses.T, targets)
    try:
        regulariser = Regulariser.of(study, encoding, moments[:width].deviation())
        scaling = Scaling.standard(family, study.intercept, columns, targets, encoding.has_reference_class)
    except InputError as error:  # from pooled figures, so every site finds the same
        raise Halt.misfit(str(error)) from None
    if matrix.offset is not None and not family.in_target_units and study.intercept and not family.timed:
        guess = scaling.coordinates.offsets[0] - moments.mean[end - 1]
        intercept = yield from common_intercept(run, family, matrix, matrix.offset, guess)
        scaling = replace(scaling, coordinates=replace(scaling.coordinates, offsets=np.array([intercept])))
    rows = float(sum(site.rows for site in census.sites))
    whole_rows = matrix.offset is None
    if whole_rows and study.weighted and study.family.classifies:
        partial = bool((matrix.row_weights < 1).any() or (matrix.responses % 1).any())
        whole_rows = not (yield from run.anywhere(sums.PARTIAL_ROWS, partial))
    return SiteRegression(regulariser, scaling, matrix, rows, None, moments.rows / rows, whole_rows), moments


def _check_magnitude(own: Matrix, moments: Moments) -> None:
    """Squares of tiny values underflow, so only the cells tell such a column from one of zeros."""
    tiny = np.flatnonzero(moments.spread(centred=False) < 1 / MAX_MAGNITUDE)
    if (own[:, tiny] != 0).sum():
        raise Halt.misfit(f"a column's size is below {1 / MAX_MAGNITUDE:g}: give it larger units")
