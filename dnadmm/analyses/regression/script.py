"""A regression from its first sum to its model.

setup             pooled means and spreads, which choose the coordinates to fit in
refitting         the fit, again in better coordinates if need be, which ends in an `Optimum`
post_estimation   its statistics and standard errors
relations         which predictions the rows determine
"""

from dnadmm.analyses.columns.agreed_rows import AgreedRows
from dnadmm.analyses.model.conclusion import conclude
from dnadmm.analyses.model.document import Model
from dnadmm.analyses.regression import first_release, notes, post_estimation
from dnadmm.analyses.regression.cautions import negative_time_notes
from dnadmm.analyses.regression.intercepts import CommonModels, one_outcome_notes
from dnadmm.analyses.regression.refitting import find_optimum
from dnadmm.analyses.regression.relations import agree_relations
from dnadmm.analyses.regression.setup import set_up
from dnadmm.base.ending import Halt
from dnadmm.base.limits import MAX_MESSAGE_BYTES, MAX_RESTRICTED_COLUMNS, MAX_SHARED_COLUMNS, MAX_SYSTEM
from dnadmm.protocol.fitting import most_shared
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Script

_BYTES_IN_A_NUMBER = 8
_VECTORS_IN_A_MESSAGE = 20  # for each solver, beside any points of a path


def fit_model(run: Run, rows: AgreedRows) -> Script[Model]:
    study = run.study
    census, encoding, dataset = rows.census, rows.encoding, rows.dataset

    outcome_notes = yield from one_outcome_notes(run, census, encoding, dataset)
    start, moments = yield from set_up(run, census, encoding, dataset)
    optimum = yield from find_optimum(run, rows, start)
    regression = optimum.regression

    common = CommonModels(run, encoding, dataset, start.scaling, moments)
    null_loss = yield from common.null_loss(regression, optimum.fit)
    target_total = moments.rows * moments.mean[regression.design.shape[1]]
    assess = post_estimation.assess if run.can.report_in_full else first_release.assess
    assessed = yield from assess(run, rows, optimum, null_loss, target_total)
    values = yield from common.reported(regression, optimum.fit)
    time_notes = yield from negative_time_notes(run, dataset)
    relations = yield from agree_relations(run, encoding, dataset, start.scaling, moments, optimum.dependence)

    all_notes = [
        *rows.notes,
        *notes.option_notes(study, encoding),
        *notes.path_notes(study, optimum.path),
        *outcome_notes,
        *time_notes,
        *notes.reference_notes(encoding, moments),
        *optimum.notes,
        *assessed.notes,
    ]
    if regression.likelihood.absorbs_intercept:
        all_notes += notes.replaced_reference_notes(encoding, start.scaling.live, regression.scaling.live)
    all_notes += regression.likelihood.notes(assessed.statistics, len(census.sites))

    model = conclude(run, census, encoding, optimum.fit, values, all_notes, optimum.cause, optimum.verdict)
    return model.model_copy(
        update={
            "statistics": assessed.statistics,
            "inference": assessed.inference,
            "path": optimum.path,
            "relations": relations,
        }
    )


def check_size(run: Run, rows: AgreedRows) -> None:
    """Stop a model that is past a limit, before anything is summed for it."""
    study = run.study
    width = len(rows.encoding.columns)
    size = (width + 1) * len(rows.encoding.outputs)
    for site in rows.census.sites:
        if min(site.rows, width) > MAX_SYSTEM:
            shape = f"{site.name} has {site.rows:,} rows and the model {width:,} columns"
            raise Halt.for_bad_input(f"{shape}; one of the two must be at most {MAX_SYSTEM:,}", site.name)
    if study.likelihood.sums_hessian:
        _check_size_for_reml(rows, width, size)
    solvers = study.simultaneous_fits
    if study.share_curvature and not most_shared(run, size):
        limit = int(MAX_SHARED_COLUMNS / solvers**0.5)
        when = "" if run.can.use_working_sets else ", once every site has upgraded"
        raise Halt.for_bad_input(
            f"--share-curvature takes at most {limit:,} coefficients here, not {size - 1:,}. "
            f"A lasso may have more{when}"
        )
    vectors = _VECTORS_IN_A_MESSAGE + (study.path_points if solvers > 1 else 0)
    if _BYTES_IN_A_NUMBER * size * solvers * vectors > MAX_MESSAGE_BYTES / 2:
        raise Halt.for_bad_input(
            "the model is too large for one message: use fewer folds, path points or targets"
        )


def _check_size_for_reml(rows: AgreedRows, width: int, size: int) -> None:
    if width > MAX_RESTRICTED_COLUMNS:
        raise Halt.for_bad_input(
            f"REML takes at most {MAX_RESTRICTED_COLUMNS} columns, not {width:,}: use --site-effects fixed"
        )
    if rows.pooled_rows <= max(size, len(rows.census.sites)):
        raise Halt.for_bad_input("REML needs more rows than there are sites, and than there are coefficients")
