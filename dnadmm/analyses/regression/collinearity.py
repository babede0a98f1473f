"""Columns that follow from others: the sums that find them, and what the model then says of them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dnadmm.analyses.regression import sums
from dnadmm.analyses.regression.linear.dependence import WEAK, Dependence, products_along, whiten
from dnadmm.analyses.regression.linear.site_regression import SiteRegression
from dnadmm.base.arrays import Floats
from dnadmm.base.limits import MAX_SHARED_COLUMNS
from dnadmm.base.names import listing
from dnadmm.protocol.memory import Fit
from dnadmm.protocol.run import Run
from dnadmm.protocol.script import Returned, Script, Tally, rows_like
from dnadmm.solver.method.certificate import BALANCED

_NEARLY = 1e-3  # the spread of a combination of standardised columns, below which a note names them
_HIDDEN = 1e-5  # below which the certificate cannot see it, unless it is whitened
_MOST_RELATIONS = 5  # that a note spells out


def examine(run: Run, regression: SiteRegression, suspects: Floats) -> Script[Dependence]:
    """One sum if the suspicion was idle, and otherwise two."""
    return run.step(Dependence, _examine(run, regression, suspects))


def _examine(run: Run, regression: SiteRegression, suspects: Floats) -> Script[Dependence]:
    zero = np.zeros(suspects.shape[1])

    def summed(along: Floats, decide: Callable[[Floats], Returned], like: Returned) -> Script[Returned]:
        spare = -len(along) % run.blocks  # masks cut each row of a matrix into equal blocks
        own = Tally(np.pad(products_along(regression, along), [(0, 0), (0, spare)]))
        return run.sum(sums.COLLINEARITY, own, lambda total: decide(total.values[:, : len(along)]), like)

    def if_any_is_weak(products: Floats) -> Tally:
        whitened = whiten(suspects, products / regression.rows)
        return Tally(whitened if (whitened**2).sum(axis=1).max() > 1 / WEAK else whitened[:0])

    directions = (yield from summed(suspects, if_any_is_weak, Tally(rows_like(zero)))).values
    if not len(directions):
        return Dependence.none(len(zero))
    like = Dependence(zero, rows_like(zero), rows_like(zero), zero)
    return (yield from summed(directions, partial(Dependence.of, regression, directions), like))


def doubt(found: Dependence, fit: Fit, regression: SiteRegression, names: Sequence[str]) -> str:
    """Why a fit that could not be whitened is not to be trusted, if it is not.

    Along a flat direction only the penalty holds the point, so the certificate must have seen it do so.
    """
    if not fit.review or fit.review.imbalance <= BALANCED:
        return ""
    study, columns = regression.study, found.within(_HIDDEN)
    penalty = fit.objective - fit.loss / regression.rows
    matters = study.l2 or fit.review.imbalance * penalty > BALANCED * fit.objective  # a ridge has one optimum
    if len(found.relations) and study.penalties and matters:
        columns = np.flatnonzero(found.relations.any(axis=0)).tolist()
    if not columns:
        return ""
    cure = "use the default method" if study.method == "paper" else "fit with a larger penalty, or with none"
    return (
        f"{_named(columns, names)} are so nearly collinear that their coefficients are not determined. "
        f"Drop some of them, or {cure}{' and no bounds' * study.bounded}"
    )


def constant_notes(regression: SiteRegression, names: Sequence[str]) -> list[str]:
    """`regression` is in the first coordinates."""
    (columns,) = (regression.scaling.live[: len(names)] == 0).nonzero()
    where = regression.likelihood.compares
    said = f"Constant {where}, so the data say nothing of its effect: {_named(columns.tolist(), names)}."
    return [said] if len(columns) else []


def dependence_notes(found: Dependence, names: Sequence[str], left_out: bool) -> list[str]:
    notes, relations = [], []
    for at, relation in zip(found.aliased.nonzero()[0].tolist(), found.relations, strict=True):
        others = [other for other in relation.nonzero()[0].tolist() if other != at]
        relations.append(f"{names[at]} follows from {_named(others, names) or 'the intercept'}")
    if relations:
        more = len(relations) - _MOST_RELATIONS
        shown = "; ".join(relations[:_MOST_RELATIONS]) + f"; and {more:,} more" * (more > 0)
        outcome = (
            "A column that follows is left out, with a coefficient of 0, and the others carry its effect"
            if left_out
            else "The data do not tell their effects apart, so other coefficients may fit just as well"
        )
        notes.append(f"Collinear columns: {shown}. {outcome}.")
    if columns := found.within(_NEARLY):
        notes.append(
            f"Nearly collinear columns: {_named(columns, names)}. Small changes in the data would move their "
            "coefficients far."
        )
    return notes


def unexamined_note(regression: SiteRegression) -> str:
    """For a fit with no penalty, whose columns the root could not vouch for."""
    size = int(regression.scaling.live.sum())
    if regression.rows < size:
        return (
            f"{regression.rows:,.0f} rows cannot determine {size:,} coefficients, so these are one of many "
            "that fit as well: add a penalty."
        )
    unknown = "Columns may follow from others, which would make their coefficients arbitrary"
    if size > MAX_SHARED_COLUMNS:
        return f"{unknown}: that is not examined past {MAX_SHARED_COLUMNS:,} columns."
    return f"{unknown}: with so many columns for a site's rows, it takes --share-curvature to tell."


def _named(columns: Sequence[int], names: Sequence[str]) -> str:
    return listing([*{names[at]: 0 for at in columns}], most=12)
