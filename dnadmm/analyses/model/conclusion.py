"""From the last fit to the model that every site writes."""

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

_ROUNDING, _NEAR = 1e-13, 1e-5  # residuals
_SEARCH = 5  # times the rounds of one fit, which a search for a variance usually takes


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
    """`values` has a row for each output: the coefficients, then the intercept if there is one.

    `cause` is the columns that run off, or why the fit stalled, where either is known. `verdict` is that of
    any search for a variance.
    """
    study, columns, rows = run.study, encoding.columns, values.tolist()
    intercepts = [row[-1] if len(row) > len(columns) else 0.0 for row in rows]
    coefficients = [dict(zip(columns, row, strict=False)) for row in rows]
    rounds = run.rounds // (_SEARCH if verdict else 1)
    notes = [
        *lost_site_notes(study, census, "model"),
        "" if fit.stalled else why_slow(study, run.place.height, rounds, fit.objective),
        *notes,
    ]
    several, outputs, reason = encoding.is_nested, encoding.outputs, _reason(fit, study, run.rounds, cause)
    if study.bounded:
        reason = reason.replace("no finite optimum:", "no finite optimum, unless a far bound makes one:")
    if verdict:
        reason = f"{reason}, {verdict}" if fit.status is Status.CONVERGED else verdict
    return Model(
        status=fit.status,
        reason=reason,
        intercept=dict(zip(outputs, intercepts, strict=True)) if several else intercepts[0],
        coefficients=dict(zip(outputs, coefficients, strict=True)) if several else coefficients[0],
        rows=sum(site.rows for site in census.sites),
        iterations=run.iterations,
        rounds=run.rounds,
        certificate=Optimality(residual=fit.residual, tolerance=study.tol, objective=fit.objective),
        notes=tuple(filter(None, notes)),
        sites=tuple(SiteRows.model_validate(vars(site)) for site in census.sites),
        encoding=encoding,
        study=study,
    )


def _reason(fit: Fit, study: Study, rounds: int, cause: str) -> str:
    tol = study.tol
    if fit.status is Status.CONVERGED:
        return f"the optimality residual is {fit.residual:.1e}, within the tolerance of {tol:g}"
    if fit.status is Status.DIVERGED:
        free = study.unpenalised and study.penalties
        cure = "Take the term out of --unpenalised" if free else "Add a penalty such as --l2 0.001"
        return (
            f"there is no finite optimum: the features {study.family.separation} in some or all rows, so "
            f"coefficients grow without end{cause and ', above all for ' + cause}. {cure}, "
            "or drop the column or level to blame"
        )
    too_far = f"the optimality residual is {fit.residual:.1e} and the tolerance {tol:g}"
    if fit.stalled or tol < fit.residual < _ROUNDING:
        cause = cause or _why_stalled(fit, study, too_far)
        return f"not certified after {rounds:,} rounds: {cause}"
    state = "more was left to do" if fit.residual <= tol else too_far
    return f"not certified after {rounds:,} rounds, when {state}: raise --max-rounds"


def _why_stalled(fit: Fit, study: Study, too_far: str) -> str:
    cure = "" if study.share_curvature or study.masked else ", or try --share-curvature"
    if fit.review and fit.review.imbalance > BALANCED and study.penalties and fit.residual < _NEAR:
        return (
            "many coefficients fit these rows almost equally well, and the penalty is too weak beside the "
            f"loss to single out the best. Use a larger penalty{cure}"
        )
    if study.tol < fit.residual < _ROUNDING:
        return f"{too_far}, which rounding does not allow. Raise --tol"
    if study.has_family and (cause := study.family.why_slow(fit.objective)):
        return f"{too_far}, because {cause}"
    if not study.has_family:
        return (
            f"{too_far}, and it has stopped falling. Check that the loss is smooth, convex and bounded below"
        )
    return (
        f"{too_far}, and it has stopped falling. Look for extreme values and nearly collinear columns{cure}"
    )
