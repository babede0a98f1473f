"""Turn the last fit into the model that every site writes, and word the reason why it ended."""

from collections.abc import Iterable

from dnadmm.analyses.columns.agreed_rows import lost_site_notes
from dnadmm.analyses.model.document import Model, Optimality, SiteRows
from dnadmm.analyses.model.slowness import why_slow
from dnadmm.base.arrays import Floats
from dnadmm.base.ending import Status
from dnadmm.data.design.encoding import Encoding
from dnadmm.protocol.census import Census
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.solver.method.certificate import BALANCED
from dnadmm.study import Study

_ROUNDING_RESIDUAL = 1e-13  # below this, rounding may keep a residual from falling further
_SMALL_RESIDUAL = 1e-5  # below this, a fit that stalled is near an optimum
_VARIANCE_SEARCH_FITS = 5  # a search for a variance usually takes this many times the rounds of one fit


def conclude(
    run: Run,
    census: Census,
    encoding: Encoding,
    fit: Fit,
    values: Floats,
    notes: Iterable[str] = (),
    cause: str = "",
    verdict: str = "",
) -> Model:
    """Make the model of a fit, whether or not it converged.

    `values` has a row for each output: the coefficients, then the intercept if there is one. `cause` is the
    columns that run off, or why the fit stalled, where either is known. `verdict` is that of any search for
    a variance.
    """
    study = run.study
    columns = encoding.columns
    outputs = encoding.outputs
    rows = values.tolist()
    intercepts = [row[-1] if len(row) > len(columns) else 0.0 for row in rows]
    coefficients = [dict(zip(columns, row, strict=False)) for row in rows]

    all_notes = list(lost_site_notes(study, census, "model"))
    if not fit.stalled:
        rounds_per_fit = run.rounds // _VARIANCE_SEARCH_FITS if verdict else run.rounds
        all_notes.append(why_slow(study, run.place.height, rounds_per_fit, fit.objective))
    all_notes += notes

    reason = _reason(fit, study, run.rounds, cause)
    if verdict:
        reason = f"{reason}, {verdict}" if fit.status is Status.CONVERGED else verdict
    return Model(
        status=fit.status,
        reason=reason,
        intercept=dict(zip(outputs, intercepts, strict=True)) if encoding.is_nested else intercepts[0],
        coefficients=dict(zip(outputs, coefficients, strict=True)) if encoding.is_nested else coefficients[0],
        rows=census.rows,
        iterations=run.iterations,
        rounds=run.rounds,
        certificate=Optimality(residual=fit.residual, tolerance=study.tol, objective=fit.objective),
        notes=tuple(filter(None, all_notes)),
        sites=tuple(SiteRows.model_validate(vars(site)) for site in census.sites),
        encoding=encoding,
        study=study,
    )


def _reason(fit: Fit, study: Study, rounds: int, cause: str) -> str:
    """Say why the fit ended and, unless it converged, what to do about that."""
    if fit.status is Status.CONVERGED:
        return f"the optimality residual is {fit.residual:.1e}, within the tolerance of {study.tol:g}"
    if fit.status is Status.DIVERGED:
        return _why_diverged(study, cause)
    shortfall = f"the optimality residual is {fit.residual:.1e} and the tolerance {study.tol:g}"
    if fit.stalled or _is_held_by_rounding(fit, study):
        return f"not certified after {rounds:,} rounds: {cause or _why_stalled(fit, study, shortfall)}"
    state = "more was left to do" if fit.residual <= study.tol else shortfall
    return f"not certified after {rounds:,} rounds, when {state}: raise --max-rounds"


def _why_diverged(study: Study, running_off: str) -> str:
    """Explain that there is no finite optimum. `running_off` lists the terms to blame, if they are known."""
    unless = ", unless a far bound makes one" if study.bounded else ""
    above_all = f", above all for {running_off}" if running_off else ""
    if study.unpenalised and study.penalties:
        cure = "Take the term out of --unpenalised"
    else:
        cure = "Add a penalty such as --l2 0.001"
    return (
        f"there is no finite optimum{unless}: the features {study.family.separation} in some or all rows, so "
        f"coefficients grow without end{above_all}. {cure}, or drop the column or level to blame"
    )


def _is_held_by_rounding(fit: Fit, study: Study) -> bool:
    """Say whether the residual misses the tolerance although it is about as small as rounding allows."""
    return study.tol < fit.residual < _ROUNDING_RESIDUAL


def _why_stalled(fit: Fit, study: Study, shortfall: str) -> str:
    """Give the likeliest reason why more rounds would not help. `shortfall` says how far the fit got."""
    or_share = "" if study.share_curvature or study.masked else ", or try --share-curvature"
    is_unbalanced = fit.review and fit.review.imbalance > BALANCED
    if is_unbalanced and study.penalties and fit.residual < _SMALL_RESIDUAL:
        return (
            "many coefficients fit these rows almost equally well, and the penalty is too weak beside the "
            f"loss to single out the best. Use a larger penalty{or_share}"
        )
    if _is_held_by_rounding(fit, study):
        return f"{shortfall}, which rounding does not allow. Raise --tol"
    stopped = f"{shortfall}, and it has stopped falling"
    if not study.has_family:
        return f"{stopped}. Check that the loss is smooth, convex and bounded below"
    if cause := study.family.why_slow(fit.objective):
        return f"{shortfall}, because {cause}"
    return f"{stopped}. Look for extreme values and nearly collinear columns{or_share}"
