"""Send the sums before a fit. They choose its first coordinates, in which zero is the null model."""

from dataclasses import replace

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.intercepts import common_intercept
from dnadmm.analyses.regression.linear.moments import Moments
from dnadmm.analyses.regression.linear.penalty import Regulariser
from dnadmm.analyses.regression.linear.scaling import Scaling
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats, Matrix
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
from dnadmm.solver.losses.families import Family


def set_up(
    run: Run, census: Census, encoding: Encoding, dataset: Dataset
) -> Script[tuple[SiteRegression, Moments]]:
    """Return this site's regression in the first coordinates, and the pooled moments that chose them.

    The moments are weighted as the rows are. In order, they are those of the design's columns, the targets,
    any offset on the scale of a link, and, if the model has groups, the design's columns within groups.
    """
    study = run.study
    family = study.family
    matrix = DesignMatrix.of(encoding, dataset, study.intercept)
    responses = _responses_with_offset(matrix, family)
    own = Moments.of(matrix.columns, responses.T, weights=matrix.row_weights)
    width = matrix.columns.shape[1]
    groups = groups_of(study, encoding, dataset)
    if groups is not None:
        matrix = subtract_typical_rows(matrix, groups)
        own = own.beside(Moments.within(matrix.columns, groups, matrix.row_weights))

    moments = yield from run.pooled(sums.MOMENTS, own)
    responses_end = width + len(responses)
    columns = moments[responses_end:] if study.likelihood.absorbs_intercept else moments[:width]
    targets = moments[width : width + len(matrix.responses)]
    _check_magnitude(matrix.columns, columns)
    _check_magnitude(responses.T, targets)
    try:
        regulariser = Regulariser.of(study, encoding, moments[:width].deviation())
        scaling = Scaling.standard(family, study.intercept, columns, targets, encoding.has_reference_class)
    except InputError as error:  # from pooled figures, so every site finds the same
        raise Halt.for_bad_input(str(error)) from None

    if matrix.offset is not None and not family.in_target_units and study.intercept and not family.timed:
        # Beside an offset, the null model's intercept does not follow from the target's mean.
        mean_offset = moments.mean[responses_end - 1]
        guess = scaling.coordinates.offsets[0] - mean_offset
        intercept = yield from common_intercept(run, family, matrix, matrix.offset, guess)
        scaling = replace(scaling, coordinates=replace(scaling.coordinates, offsets=np.array([intercept])))

    pooled_rows = float(census.rows)
    whole_rows = yield from _are_all_rows_whole(run, matrix)
    regression = SiteRegression(
        regulariser,
        scaling,
        matrix,
        rows=pooled_rows,
        mean_weight=moments.rows / pooled_rows,
        whole_rows=whole_rows,
    )
    return regression, moments


def _responses_with_offset(matrix: DesignMatrix, family: Family) -> Floats:
    """Return the responses to take moments of, shape (responses, rows).

    Without a link, an offset just comes off the target. With one, it is added as a last response.
    """
    if matrix.offset is None:
        return matrix.responses
    if family.in_target_units:
        return matrix.responses - matrix.offset
    return np.vstack([matrix.responses, matrix.offset])


def _are_all_rows_whole(run: Run, matrix: DesignMatrix) -> Script[bool]:
    """Say that there is no offset and, in a fit of classes, that no site has a share or a weight under 1."""
    if matrix.offset is not None:
        return False
    if not (run.study.weighted and run.study.family.classifies):
        return True
    has_partial_rows = bool((matrix.row_weights < 1).any() or (matrix.responses % 1).any())
    return not (yield from run.anywhere(sums.PARTIAL_ROWS, has_partial_rows))


def _check_magnitude(own: Matrix, moments: Moments) -> None:
    """Raise a `Halt` if a column's values are too small to work with.

    Squares of tiny values underflow, so only this site's own cells tell such a column from one of zeros.
    """
    tiny = np.flatnonzero(moments.spread(centred=False) < 1 / MAX_MAGNITUDE)
    if (own[:, tiny] != 0).sum():
        raise Halt.for_bad_input(f"a column's size is below {1 / MAX_MAGNITUDE:g}: give it larger units")
