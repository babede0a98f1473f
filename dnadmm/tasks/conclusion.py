"""From the last fit to the model that every site writes."""

from collections.abc import Iterable

from dnadmm.arrays import Floats
from dnadmm.design.encoding import Encoding
from dnadmm.ending import Status
from dnadmm.model import Model, Optimality, SiteRows
from dnadmm.protocol.advice import why_slow
from dnadmm.protocol.census import Census
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run

_NO_FINITE_OPTIMUM = (
    "there is no finite optimum: the features separate the target perfectly in some or all rows, so "
    "coefficients grow without end. Add a penalty such as --l2 0.001, or drop the column or level to blame"
)


def conclude(
    run: Run, census: Census, encoding: Encoding, fit: Fit, values: Floats, notes: Iterable[str] = ()
) -> Model:
    """`values` has a row for each target: the coefficients, then the intercept if there is one."""
    study, columns, rows = run.study, encoding.columns, values.tolist()
    intercepts = [row[-1] if len(row) > len(columns) else 0.0 for row in rows]
    coefficients = [dict(zip(columns, row, strict=False)) for row in rows]
    present = {site.name for site in census.sites}
    lost = [name for name in study.agents if name not in present]
    notes = [
        f"This model leaves out {', '.join(lost)}, lost during the run." if lost else "",
        why_slow(study, run.place.height, run.rounds, fit.objective),
        *notes,
    ]
    several = len(rows) > 1
    return Model(
        status=fit.status,
        reason=_reason(fit, study.tol, run.rounds),
        intercept=dict(zip(encoding.targets, intercepts, strict=True)) if several else intercepts[0],
        coefficients=dict(zip(encoding.targets, coefficients, strict=True)) if several else coefficients[0],
        rows=sum(site.rows for site in census.sites),
        iterations=run.iterations,
        rounds=run.rounds,
        certificate=Optimality(residual=fit.residual, tolerance=study.tol, objective=fit.objective),
        notes=tuple(filter(None, notes)),
        sites=tuple(SiteRows.model_validate(vars(site)) for site in census.sites),
        encoding=encoding,
        study=study,
    )


def _reason(fit: Fit, tol: float, rounds: int) -> str:
    if fit.status is Status.CONVERGED:
        return f"the optimality residual is {fit.residual:.1e}, within the tolerance of {tol:g}"
    if fit.status is Status.MAX_ROUNDS:
        too_far = f"the optimality residual is {fit.residual:.1e} and the tolerance {tol:g}"
        state = "more was left to do" if fit.residual <= tol else too_far
        return f"not certified after {rounds:,} rounds, when {state}: raise --max-rounds"
    return _NO_FINITE_OPTIMUM
